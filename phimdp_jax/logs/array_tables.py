"""Tables in memory: named arrays, records, and the episodes of Minari and d3rlpy."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from phimdp_jax.logs.roles import Roles
from phimdp_jax.logs.table import (
    Column,
    Table,
    check_cells,
    item_name,
    new_table,
    plain_cell,
    split_vectors,
    table_of_rows,
    used_places,
)
from phimdp_jax.support.errors import InputError


def table_in_memory(log: Any, roles: Roles) -> Table:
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
        raise InputError("the log is empty")
    header = list(keys)
    places = roles.find(header)
    wanted = [(at, header[at]) for at in used_places(places)]
    rows = ((n, {at: plain_cell(record.get(key)) for at, key in wanted}) for n, record in records())
    return table_of_rows(header, places, rows, unit)


def table_of_arrays(arrays: Any, roles: Roles) -> Table:
    """`arrays` maps names to [N], to [N, k], or to a dict or tuple of those."""
    header = list(arrays.keys())
    places = roles.find(header)
    at = places["reward"][0]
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


def _parts(name: str, values: Any, rows: int | None) -> list[Column]:
    if isinstance(values, Mapping) and values:
        keys = sorted(values, key=str)
        return [part for key in keys for part in _parts(f"{name}.{key}", values[key], rows)]
    if isinstance(values, list | tuple):
        if rows is not None and _are_side_by_side(values, rows):
            return _parts(name, {f"{at:02}": part for at, part in enumerate(values)}, rows)
        check_cells(len(values))
        return split_vectors(Column.of(name, map(plain_cell, values)))
    array = np.asanyarray(values)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(f"the {name} column should have one item a row, not shape {array.shape}")
    check_cells(*array.shape)
    if array.ndim == 2:
        names = [item_name(name, at, array.shape[1]) for at in range(array.shape[1])]
        return [part for at, item in enumerate(names) for part in _parts(item, array[:, at], None)]
    if array.dtype.kind not in "biuf" or np.ma.is_masked(array):
        return _parts(name, array.tolist(), None)
    distinct, codes = np.unique(np.asarray(array), return_inverse=True)
    return [Column(name, codes.astype(np.int32), list(map(plain_cell, distinct.tolist())))]


def _are_side_by_side(values: Any, rows: int) -> bool:
    """Whether a sequence holds whole columns, as for a tuple space, and not one item a row."""
    return 0 < len(values) < rows and all(
        isinstance(part, Mapping) or (isinstance(part, list | np.ndarray) and len(part) >= rows)
        for part in values
    )


def _join_episodes(episodes: Any) -> dict[str, Any]:
    """Minari's episodes have T + 1 observations and a flag a step; d3rlpy's have T and one flag."""
    joined: dict[str, list[list[np.ndarray]]] = {}
    rows = 0
    listed: Iterable[Any] = episodes if isinstance(episodes, Iterable) else [None]
    for number, episode in enumerate(listed):
        if not all(hasattr(episode, name) for name in ("observations", "actions", "rewards")):
            raise InputError(
                "a log is a path, a mapping of columns, or a dataset of Minari or d3rlpy, not a "
                f"{type(episodes).__name__}"
            )
        steps = len(episode.rewards)
        check_cells(max(rows := rows + steps, 1))
        for name, leaves in _episode_arrays(episode, number, steps).items():
            if any(len(leaf) != steps for leaf in leaves):
                raise InputError(f"episode {number}: its {name} do not fit its {steps:,} rewards")
            joined.setdefault(name, []).append(leaves)
    check_cells(rows)
    try:
        return {name: _stack(pieces) for name, pieces in joined.items()}
    except ValueError:
        raise InputError("the episodes differ in the shapes of their arrays") from None


def _episode_arrays(episode: Any, number: int, steps: int) -> dict[str, list[np.ndarray]]:
    seen = list(_leaves(episode.observations))
    arrays = {
        "observations": seen,
        "actions": list(_leaves(episode.actions)),
        "rewards": [np.asarray(episode.rewards)],
        "episode": [np.full(steps, number)],
    }
    if hasattr(episode, "terminations"):
        return arrays | {
            "observations": [leaf[:-1] for leaf in seen],
            "next_observations": [leaf[1:] for leaf in seen],
            "terminations": [np.asarray(episode.terminations)],
            "truncations": [np.asarray(episode.truncations)],
        }
    if not hasattr(episode, "terminated"):
        raise InputError(f"episode {number}: has neither `terminations` nor `terminated`")
    return arrays | {"terminals": [(np.arange(steps) == steps - 1) & bool(episode.terminated)]}


def _leaves(values: Any) -> Iterator[np.ndarray]:
    """The arrays [T, ...] of a nested space. A list of text is one of them."""
    if isinstance(values, Mapping):
        values = tuple(values[key] for key in sorted(values))
    is_nested = isinstance(values, tuple) or (
        isinstance(values, list) and all(isinstance(item, np.ndarray) for item in values)
    )
    if is_nested:
        yield from itertools.chain.from_iterable(map(_leaves, values))
    else:
        yield np.asarray(values)


def _stack(pieces: list[list[np.ndarray]]) -> Any:
    leaves = [np.concatenate(leaf) for leaf in zip(*pieces, strict=True)]
    return leaves[0] if len(leaves) == 1 else {f"{at:02}": leaf for at, leaf in enumerate(leaves)}
