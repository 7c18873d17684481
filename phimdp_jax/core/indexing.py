"""Reads and writes for inner loops, at indices that are known to be in range.

`table[i]` wraps negative indices and checks the rest, which takes longer than the look-up itself.
On a CPU a scatter is a loop that handles one cell a turn, so an unrolled loop does its job here.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

IN_RANGE: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
MAX_FLAT_CELLS = 2**31 - 1  # what one int32 can number
UNROLL = 8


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
    return _set(table.ravel(), cell, jnp.asarray(value, table.dtype)).reshape(table.shape)


def increment(totals: Array, cells: Array) -> Array:
    """`totals.at[cells].add(1)`, for `totals` [n] and `cells` [k] in range."""
    if jax.default_backend() != "cpu":
        return totals.at[cells].add(1, **IN_RANGE)
    return _increment_in_turn(totals, cells)


@jax.custom_batching.sequential_vmap
def _increment_in_turn(totals: Array, cells: Array) -> Array:
    return _in_turn(lambda now, cell: _set_one(now, cell, lookup(now, cell) + 1), totals, cells)


@jax.custom_batching.custom_vmap
def _set(table: Array, cells: Array, values: Array) -> Array:
    """`table.at[cells].set(values)`, for `table` [n], and `cells` and `values` of one shape."""
    if cells.ndim == 0:
        return _set_one(table, cells, values)
    if jax.default_backend() != "cpu":
        return table.at[cells].set(values, **IN_RANGE)
    return _in_turn(_set_one, table, cells.ravel(), values.ravel())


@_set.def_vmap
def _set_in_batch(size: int, batched: Sequence[bool], *arguments: Array) -> tuple[Array, bool]:
    """JAX's own rule checks two indices a seed. This checks one, or none if the seeds share it."""
    tables, cells, values = (
        x if is_batched else lax.broadcast(x, (size,))
        for x, is_batched in zip(arguments, batched, strict=True)
    )
    if not batched[1] and cells.ndim == 1:
        return _set_one(tables, arguments[1], values), True
    seeds = lax.broadcasted_iota(jnp.int32, cells.shape, 0)
    if tables.size > MAX_FLAT_CELLS:
        return tables.at[seeds, cells].set(values, **IN_RANGE), True
    return _set(tables.ravel(), seeds * tables.shape[1] + cells, values).reshape(tables.shape), True


def _set_one(table: Array, cell: Array, value: Array) -> Array:
    """`table.at[..., cell].set(value)`."""
    return lax.dynamic_update_index_in_dim(
        table, value, cell, table.ndim - 1, allow_negative_indices=False
    )


def _in_turn(update: Callable[..., Array], table: Array, *items: Array) -> Array:
    return lax.scan(lambda now, item: (update(now, *item), None), table, items, unroll=UNROLL)[0]
