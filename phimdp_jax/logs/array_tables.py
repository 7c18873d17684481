"""Tables in memory: named arrays, records, and the episodes of Minari and d3rlpy."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from phimdp_jax.logs.cells import Path, plain_cell, spelled
from phimdp_jax.logs.frames import about_index, columns_of_frame
from phimdp_jax.logs.roles import AMOUNTS, Roles
from phimdp_jax.logs.table import (
    Column,
    NoRows,
    Table,
    check_cells,
    new_table,
    part_of,
    split_vectors,
    table_of_rows,
    used_places,
)
from phimdp_jax.support.errors import InputError


def table_in_memory(log: Any, roles: Roles) -> Table:
    if not roles.has_header:
        raise InputError("`header` is for text files and workbooks")
    if hasattr(log, "__dask_graph__"):  # its frames pass for those of pandas, but hold no rows yet
        log = log.compute()
    if (frame := columns_of_frame(log)) is not None:
        table = table_of_arrays(frame, roles)
        return table._replace(notes=about_index(log, table.unused))
    if hasattr(log, "keys"):
        return table_of_arrays(log, roles)
    if isinstance(log, list | tuple) and log and isinstance(log[0], Mapping):
        return table_of_records(lambda: enumerate(log), roles, "row")
    episodes = [log] if hasattr(log, "actions") else getattr(log, "episodes", log)
    return table_of_arrays(_join_episodes(episodes), roles)


def table_of_records(
    records: Callable[[], Iterable[tuple[int, Any]]], roles: Roles, unit: str
) -> Table:
    """`records()` gives (number, mapping) pairs. It is called twice: for the keys, then cells."""
    keys: dict[Any, Any] = {}
    for number, record in records():
        if not isinstance(record, Mapping):
            raise InputError(f"{unit} {number}: should have a key for each column")
        keys.update(record)
    if not keys:
        raise NoRows("the log is empty")
    header = list(keys)
    places = roles.find(header)
    wanted = [(at, header[at]) for at in used_places(places)]
    rows = ((n, {at: plain_cell(record.get(key)) for at, key in wanted}) for n, record in records())
    return table_of_rows(header, places, rows, unit)


def table_of_arrays(arrays: Any, roles: Roles) -> Table:
    """`arrays` maps names to [N], to [N, k], or to a dict or tuple of those."""
    header = list(arrays.keys())
    places = roles.find(header)
    at = next(places[role][0] for role in (*AMOUNTS, "action") if role in places)
    rows = len(_parts(str(header[at]), arrays[header[at]], None)[0].codes)
    parts = {at: _parts(str(header[at]), arrays[header[at]], rows) for at in used_places(places)}
    table = new_table(header, places, parts, lambda row: f"row {row}")
    seen = table.columns.get("observation", [])
    if {len(part.codes) for part in seen} == {rows + 1} and "next_observation" not in places:
        # One episode as Minari lays it out, with the observation that its last action led to.
        table.columns["observation"] = [part._replace(codes=part.codes[:-1]) for part in seen]
        table.columns["next_observation"] = [part._replace(codes=part.codes[1:]) for part in seen]
    lengths = {part.name: len(part.codes) for found in table.columns.values() for part in found}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(f"the columns should have the same number of rows, but {sizes}")
    return table


def _parts(name: str, values: Any, rows: int | None, path: Path = ()) -> list[Column]:
    if isinstance(values, Mapping) and values:
        keys = sorted(values, key=str)
        return [part for key in keys for part in _parts(name, values[key], rows, (*path, str(key)))]
    if isinstance(values, list | tuple):
        if rows is not None and _are_side_by_side(values, rows):
            return [
                p for at, own in enumerate(values) for p in _parts(name, own, rows, (*path, at))
            ]
        check_cells(len(values))
        parts = split_vectors(Column.of(name + spelled(path), map(plain_cell, values)))
        return [p._replace(path=(name, *path, *p.path[1:])) for p in parts] if path else parts
    array = np.asanyarray(values)
    if array.ndim == 0 or 0 in array.shape[1:]:
        raise InputError(f"the {name} column should have one item a row, not shape {array.shape}")
    check_cells(len(array), size := math.prod(array.shape[1:]))
    if array.dtype.kind not in "biuf" or np.ma.is_masked(array):
        return _parts(name, array.tolist(), None, path)
    found = []
    for place in np.ndindex(array.shape[1:]):
        distinct, codes = np.unique(np.asarray(array[:, *place]), return_inverse=True)
        cells = (codes.astype(np.int32), list(map(plain_cell, distinct.tolist())))
        way, siblings = (*path, *place), size if place and not _is_in_tuple(path) else 2
        found.append(part_of(name, way, siblings, *cells) if way else Column(name, *cells))
    return found


def _is_in_tuple(path: Path) -> bool:
    return bool(path) and isinstance(path[-1], int)


def _are_side_by_side(values: Any, rows: int) -> bool:
    """Whether a sequence holds whole columns, as for a tuple space, and not one item a row."""
    return isinstance(values, _Space) or (
        0 < len(values) < rows
        and all(
            isinstance(part, Mapping) or (isinstance(part, list | np.ndarray) and len(part) >= rows)
            for part in values
        )
    )


def _join_episodes(episodes: Any) -> dict[str, Any]:
    """Minari's episodes have T + 1 observations and a flag a step; d3rlpy's have T and one flag."""
    joined, rows = list[dict[str, Any]](), 0
    listed: Iterable[Any] = episodes if isinstance(episodes, Iterable) else [None]
    for number, episode in enumerate(listed):
        if not all(hasattr(episode, name) for name in ("observations", "actions", "rewards")):
            raise InputError(
                "a log is a path, a mapping of columns, a data frame, or a dataset of Minari or "
                f"d3rlpy, not a {type(episodes).__name__}"
            )
        steps = len(episode.rewards)
        check_cells(max(rows := rows + steps, 1))
        joined.append(_episode_arrays(episode, number, steps))
        for name, arrays in joined[-1].items():
            lengths = set[int]()
            _each(lambda array, add=lengths.add: add(len(array)), arrays)
            if lengths != {steps}:
                raise InputError(f"episode {number}: its {name} do not fit its {steps:,} rewards")
    check_cells(rows)
    try:
        return _each(lambda *arrays: np.concatenate(arrays), *joined)
    except (ValueError, LookupError):
        raise InputError("the episodes differ in the shapes of their arrays") from None


def _episode_arrays(episode: Any, number: int, steps: int) -> dict[str, Any]:
    seen = episode.observations
    arrays = {"observations": seen, "actions": episode.actions, "rewards": episode.rewards}
    arrays["episode"] = np.full(steps, number)
    if hasattr(episode, "terminations"):
        return arrays | {
            "observations": _each(lambda array: array[:-1], seen),
            "next_observations": _each(lambda array: array[1:], seen),
            "terminations": episode.terminations,
            "truncations": episode.truncations,
        }
    if not hasattr(episode, "terminated"):
        raise InputError(f"episode {number}: has neither `terminations` nor `terminated`")
    return arrays | {"terminals": (np.arange(steps) == steps - 1) & bool(episode.terminated)}


def _each(function: Callable[..., Any], *spaces: Any) -> Any:
    """Apply it to the arrays [T, ...] of nested spaces. A list of text is one array."""
    first = spaces[0]
    if isinstance(first, Mapping):
        return {key: _each(function, *(space[key] for space in spaces)) for key in first}
    is_nested = isinstance(first, tuple) or (
        isinstance(first, list) and all(isinstance(x, np.ndarray | Mapping | list) for x in first)
    )
    if is_nested:
        return _Space(_each(function, *parts) for parts in zip(*spaces, strict=True))
    return function(*map(np.asarray, spaces))


class _Space(tuple[Any, ...]):
    """The parts of a tuple space, each with all the rows."""
