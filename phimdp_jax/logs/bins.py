"""The fixed grid of a log: a column of measurements gets a few ranges with as many rows each."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.grid import Grid
from phimdp_jax.core.sensors import Field, Sensors
from phimdp_jax.logs.cells import up_to_last_key
from phimdp_jax.logs.decimals import Numbers
from phimdp_jax.logs.labels import is_missing
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.stray_words import MAX_LEVELS, about_labels, about_words, numbers_among_words
from phimdp_jax.logs.table import Column, Table
from phimdp_jax.support.errors import InputError

ROWS_A_BIN = 100  # enough to tell a few actions apart
USUAL_BINS = (2, 8)  # the fewest and the most; each one more multiplies the states of a memory
MAX_CELLS = 1_024  # of a grid, each of which is an observation of the controller
SAME_READING = 1e-6  # one of two readings may have been through float32
ROUNDING = 0.1  # the share of a bin's rows that a rounder edge may move to its neighbour


class Binning(NamedTuple):
    """A grid over all of a log's observation columns, of which its labels are some cells."""

    sensors: Sensors
    labels: tuple[str, ...]  # [cells]
    symbols: np.ndarray  # [cells] int: the log's observation for each, or else the nearest
    cells: np.ndarray  # [O] int: the reverse


def bin_measurements(
    columns: Sequence[Column], rows: np.ndarray, table: Table, options: LogOptions
) -> tuple[list[Column], dict[int, Grid], list[str]]:
    """`columns`, with ranges for those that `rows` [N] bool show to be measurements.

    Also the grids of those, by their places, and notes.
    """
    if options.bins == 0:
        return list(columns), {}, []
    measured, notes = {}, []
    for at, column in enumerate(columns):
        numbers = measurements(column, rows, table, options)
        if numbers is not None and options.bins is None and numbers.are_whole:
            notes.append(
                f"Each whole number in {column.name!r} is a label of its own. If they are "
                "measurements, give --bins."
            )
            numbers = None
        if numbers is None:
            notes += about_labels(column, table)
            continue
        measured[at] = numbers.values
        notes += about_words(column, numbers, table)
        unfit = rows & ~np.isfinite(numbers.values) & ~column.test(is_missing)
        for row in np.flatnonzero(unfit & (not options.skip_incomplete))[:1]:
            raise InputError(
                f"{table.where(row)}: {column.cell(row)!r:.40} is not a finite number, like the "
                f"rest of {column.name!r}. To leave out such rows, give --skip-incomplete; if "
                "these are labels, give --bins 0"
            )
    if options.bins and not measured:
        notes.append(f"--bins was not used: no observation has over {options.bins} numeric values.")
    binned, grids = list(columns), {}
    for at, values in measured.items():
        affordable = (len(table.columns["action"][0].codes) / ROWS_A_BIN) ** (1 / len(measured))
        count = options.bins or int(np.clip(affordable, *USUAL_BINS))
        edges = _edges(np.sort(values[rows & np.isfinite(values)]), count)
        names, grids[at] = _names(edges), Grid((tuple(edges),))
        codes = np.where(np.isfinite(values), grids[at].indices(values[:, None]), len(names))
        binned[at] = columns[at]._replace(codes=codes, values=[*names, None])
        notes.append(f"{columns[at].name!r} is binned: {', '.join(names)}. --bins sets how many.")
    return binned, grids, notes


def binning_of(
    columns: Sequence[Column], grids: Mapping[int, Grid], seen: np.ndarray, labels: Sequence[str]
) -> Binning | None:
    """For binned `columns`, whose rows have the observations `seen` [N]. None if one holds text."""
    if not labels or (not grids and len(columns) == 1 and not columns[0].path):
        return None
    symbols, rows = np.unique(seen, return_index=True)
    rows, edges, places = rows[symbols >= 0], [], []
    for at, column in enumerate(columns):
        if at in grids:
            own, place = grids[at].edges[0], column.codes[rows]
            is_known = (place < grids[at].size).all()
        else:
            numbers = [_plain_number(column.cell(row)) for row in rows]
            values, place = np.unique(numbers, return_inverse=True)
            own, is_known = (
                tuple(((values[1:] + values[:-1]) / 2).tolist()),
                np.isfinite(values).all(),
            )
        if not is_known or len(rows) < len(labels):
            return None
        edges.append(own)
        places.append(place)
    fields, sizes = fields_of(columns), [len(own) + 1 for own in edges]
    if math.prod(sizes) > MAX_CELLS:
        return None if grids else _as_table(fields, columns, rows, seen, labels)
    cells = np.ravel_multi_index(tuple(places), sizes)
    if len(np.unique(cells)) < len(cells):  # as with 1 beside 1.0
        return None
    every = np.indices(sizes).reshape(len(sizes), -1).T
    distances = sum(np.abs(every[:, k, None] - place) for k, place in enumerate(places))
    nearest = np.argmin(distances, axis=1)
    names = [
        labels[own] if cells[own] == cell else f"unseen {cell}" for cell, own in enumerate(nearest)
    ]
    return Binning(Sensors(fields, Grid(tuple(edges)), is_fixed=True), tuple(names), nearest, cells)


def _as_table(
    fields: Any, columns: Sequence[Column], rows: np.ndarray, seen: np.ndarray, labels: Any
) -> Binning:
    """Each label's own numbers. Any others count as the commonest."""
    values = tuple(tuple(_plain_number(column.cell(row)) for column in columns) for row in rows)
    grid = Grid((), values, tuple((SAME_READING * np.abs(values).max(0)).tolist()))
    symbols = np.append(np.arange(len(rows)), np.bincount(seen[seen >= 0]).argmax())
    return Binning(Sensors(fields, grid, is_fixed=True), (*labels, "other"), symbols, symbols[:-1])


def _plain_number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return math.nan


def fields_of(columns: Sequence[Column]) -> tuple[Field, ...]:
    """The keys inside a lone column name its fields, as they do in an environment."""
    is_lone = len({column.path[:1] or id(column) for column in columns}) == 1
    fields = []
    for column in columns:
        name, path = column.name, up_to_last_key(column.path) or (column.name,)
        if is_lone and len(path) > 1 and isinstance(path[1], str):
            name, path = name.removeprefix(f"{path[0]}."), path[1:]
        fields.append(Field(name, path))
    return tuple(fields)


def measurements(
    column: Column, rows: np.ndarray, table: Table, options: LogOptions
) -> Numbers | None:
    """None if its `rows` [N] bool have too few numbers to bin."""
    most = options.bins or MAX_LEVELS
    if len(column.values) <= most:
        return None
    numbers = numbers_among_words(column, table, options.decimal, most, fewest=most + 1)
    is_enough = numbers is not None and column.distinct(rows & ~np.isnan(numbers.values)) > most
    return numbers if is_enough else None


def _edges(ordered: np.ndarray, count: int) -> list[float]:
    """Round numbers near the quantiles of `ordered` [n]. No bin is empty, so ties give fewer."""
    size, edges = len(ordered), {}
    for quantile in ordered[np.arange(1, count) * size // count]:
        # Of a value that fills the lowest bin alone, the edge is the next value up.
        below = np.searchsorted(ordered, quantile) or np.searchsorted(ordered, quantile, "right")
        for digits in range(1, 18) if below < size else ():
            edge = float(f"{ordered[below]:.{digits}g}")
            rounded = np.searchsorted(ordered, edge)
            if 0 < rounded < size and abs(rounded - below) <= ROUNDING * size / count:
                edges[rounded] = edge
                break
    return sorted(edges.values())


def _names(edges: list[float]) -> list[str]:
    """`a..b` holds a and not b."""
    texts = [np.format_float_positional(edge + 0.0, trim="-") for edge in edges]
    inner = [f"{low}..{high}" for low, high in itertools.pairwise(texts)]
    return [f"<{texts[0]}", *inner, f">={texts[-1]}"] if texts else ["any"]
