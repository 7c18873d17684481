"""Reads and writes for inner loops, at indices that are known to be in range.

`table[i]` wraps negative indices and checks the rest, which takes longer than the look-up itself.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

IN_RANGE: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
MAX_FLAT_CELLS = 2**31 - 1  # what one int32 can number
UNROLL = 4


def lookup(table: ArrayLike, *indices: ArrayLike) -> Array:
    """`table[indices]`. Each index, or array of them, is from 0 to below its axis's size."""
    return jnp.asarray(table).at[indices].get(**IN_RANGE)


def assign(table: ArrayLike, *indices: ArrayLike, value: ArrayLike) -> Array:
    """`table.at[indices].set(value)` for one cell: each axis has an index, which is in range."""
    table = jnp.asarray(table)
    if len(indices) != table.ndim:
        raise ValueError(f"assign needs an index for each of the table's {table.ndim} axes")
    cell = jnp.int32(indices[0])
    for size, index in zip(table.shape[1:], indices[1:], strict=True):
        cell = cell * size + index
    return _set_cell(table.ravel(), cell, jnp.asarray(value, table.dtype)).reshape(table.shape)


def increment(totals: Array, cells: Array) -> Array:
    """`totals.at[cells].add(1)`, for `totals` [n] and `cells` [k] in range."""
    if jax.default_backend() != "cpu":
        return totals.at[cells].add(1, **IN_RANGE)
    return _increment_in_turn(totals, cells)


@jax.custom_batching.sequential_vmap
def _increment_in_turn(totals: Array, cells: Array) -> Array:
    """On a CPU a scatter is a loop too, but one that spends most of its time on being a loop."""

    def add_one(totals: Array, cell: Array) -> tuple[Array, None]:
        return _set_along(0, totals, cell, lookup(totals, cell) + 1), None

    return lax.scan(add_one, totals, cells, unroll=UNROLL)[0]


def _set_along(axis: int, cells: Array, cell: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(cells, value, cell, axis, allow_negative_indices=False)


@jax.custom_batching.custom_vmap
def _set_cell(cells: Array, cell: Array, value: Array) -> Array:
    return _set_along(0, cells, cell, value)


@_set_cell.def_vmap
def _set_cells(size: int, batched: Sequence[bool], *arguments: Array) -> tuple[Array, bool]:
    """JAX's own rule checks two indices a seed. This checks one, or none if the seeds share it."""
    cells, cell, value = (
        x if is_batched else lax.broadcast(x, (size,))
        for x, is_batched in zip(arguments, batched, strict=True)
    )
    if not batched[1]:
        return _set_along(1, cells, arguments[1], value), True
    seeds = jnp.arange(size)
    if cells.size > MAX_FLAT_CELLS:
        return cells.at[seeds, cell].set(value, **IN_RANGE), True
    flat = cells.ravel().at[seeds * cells.shape[1] + cell].set(value, **IN_RANGE)
    return flat.reshape(cells.shape), True
