"""Turns a column of measurements into a few ranges that hold about as many rows each."""

import itertools
from collections.abc import Sequence

import numpy as np

from phimdp_jax.logs.decimals import is_number, read_numbers
from phimdp_jax.logs.labels import is_missing
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.table import Column, Table
from phimdp_jax.support.errors import InputError

MAX_LEVELS = 32  # more than any rating scale has, so more fractions than this are measurements
ROWS_A_BIN = 100  # enough to tell a few actions apart
USUAL_BINS = (2, 8)  # the fewest and the most; each one more multiplies the states of a memory
ROUNDING = 0.1  # the share of a bin's rows that a rounder edge may move to its neighbour


def bin_measurements(
    columns: Sequence[Column], rows: np.ndarray, table: Table, options: LogOptions
) -> tuple[list[Column], list[str]]:
    """`columns`, with ranges for those that `rows` [N] bool show to be measurements; and notes."""
    if options.bins == 0:
        return list(columns), []
    measured, notes = {}, []
    for at, column in enumerate(columns):
        numbers = measurements(column, rows, table, options)
        if numbers is None:
            continue
        if options.bins is None and not (np.nan_to_num(numbers) % 1).any():
            notes.append(
                f"Each whole number in {column.name!r} is a label of its own. If they are "
                "measurements, give --bins."
            )
            continue
        for row in np.flatnonzero(rows & ~np.isfinite(numbers) & ~column.test(is_missing))[:1]:
            raise InputError(
                f"{table.where(row)}: {column.cell(row)!r:.40} is not a finite number, like the "
                f"rest of {column.name!r}. If these are labels, give --bins 0"
            )
        measured[at] = numbers
    if options.bins and not measured:
        notes.append(f"--bins was not used: no observation has over {options.bins} numeric values.")
    binned = list(columns)
    for at, numbers in measured.items():
        affordable = (len(table.columns["action"][0].codes) / ROWS_A_BIN) ** (1 / len(measured))
        count = options.bins or int(np.clip(affordable, *USUAL_BINS))
        edges = _edges(np.sort(numbers[rows & np.isfinite(numbers)]), count)
        names = _names(edges)
        codes = np.where(np.isfinite(numbers), np.searchsorted(edges, numbers, "right"), len(names))
        binned[at] = Column(columns[at].name, codes, [*names, None])
        notes.append(f"{columns[at].name!r} is binned: {', '.join(names)}. --bins sets how many.")
    return binned, notes


def measurements(
    column: Column, rows: np.ndarray, table: Table, options: LogOptions
) -> np.ndarray | None:
    """[N] float64, with NaN for other cells; or None if there are too few numbers to bin."""
    most = options.bins or MAX_LEVELS
    if len(column.values) <= most:
        return None
    numeric = column.test(is_number)
    if np.count_nonzero(np.bincount(column.codes[numeric & rows])) <= most:
        return None
    return read_numbers(column.only(numeric), "the observation", table, options.decimal)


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
