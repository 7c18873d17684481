"""Matrix products for rows that each belong to one of a few groups.

Fetching a large matrix for every row takes far longer than multiplying by it. So on a CPU the rows
are sorted by group, and a tile of rows at a time shares one matrix.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from phimdp_jax import lookup

SMALL = 16  # matrices up to this width are quicker to fetch than rows are to sort
ROW_TILE = 16  # about the rows of one group in a batch
SUM_TILE = 64


def grouped_matmul(rows: Array, matrices: Array, groups: Array) -> Array:
    """[B, H]: `rows[b] @ matrices[groups[b]]`, for `rows` [B, H] and `matrices` [G, H, H]."""
    if rows.shape[1] <= SMALL:  # unrolled, the fetches fuse with the sum, which vectorises
        terms = (rows[:, s, None] * lookup(matrices[:, s], groups) for s in range(rows.shape[1]))
        return functools.reduce(jnp.add, terms)
    if len(rows) <= ROW_TILE or jax.default_backend() != "cpu":
        return jnp.einsum("bs,bst->bt", rows, lookup(matrices, groups))
    size, index = len(rows), jnp.arange(len(rows), dtype=jnp.int32)
    keys = groups * size + index
    place = jnp.sum(keys[:, None] > keys[None], axis=1, dtype=jnp.int32)
    order = jnp.zeros(size + ROW_TILE, jnp.int32).at[place].set(index)
    ends = jnp.sum(groups[:, None] >= groups[None], axis=1, dtype=jnp.int32)
    in_order = lookup(rows, order)

    def multiply(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # A tile may run into the next group, whose own tile then overwrites those rows.
        start, products = carry
        row = lookup(order, start)
        tile = lax.dynamic_slice_in_dim(in_order, start, ROW_TILE) @ matrices[lookup(groups, row)]
        products = lax.dynamic_update_slice_in_dim(products, tile, start, 0)
        return jnp.minimum(start + ROW_TILE, lookup(ends, row)), products

    start = (jnp.int32(0), jnp.zeros_like(in_order))
    return lookup(lax.while_loop(lambda carry: carry[0] < size, multiply, start)[1], place)


def grouped_outer_sums(left: Array, right: Array, groups: Array, count: int) -> Array:
    """[count, H, H]: the sum of `outer(left[t], right[t])` over each group's rows [T, H].

    Rows of group `count` are left out.
    """
    if left.shape[1] <= SMALL:

        def add_row(sums: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
            return sums.at[row[0]].add(jnp.outer(row[1], row[2]), mode="promise_in_bounds"), None

        nothing = jnp.zeros((count + 1, left.shape[1], left.shape[1]), jnp.float32)
        return lax.scan(add_row, nothing, (groups, left, right))[0][:count]
    size = len(groups)
    keys = jnp.sort(groups * size + jnp.arange(size, dtype=jnp.int32))
    order = jnp.pad(keys % size, (0, SUM_TILE))
    bounds = jnp.searchsorted(keys, jnp.arange(count + 1, dtype=jnp.int32) * size)

    def total(span: tuple[Array, Array]) -> Array:
        def add(tile: Array, so_far: Array) -> Array:
            start = span[0] + tile * SUM_TILE
            rows = lax.dynamic_slice_in_dim(order, start, SUM_TILE)
            inside = (start + jnp.arange(SUM_TILE) < span[1])[:, None]
            # Folded into the product, the transposition would make it twenty times slower.
            columns = lax.optimization_barrier(jnp.where(inside, lookup(left, rows), 0).T)
            return so_far + columns @ lookup(right, rows)

        tiles = (span[1] - span[0] + SUM_TILE - 1) // SUM_TILE
        return lax.fori_loop(0, tiles, add, jnp.zeros((left.shape[1],) * 2, jnp.float32))

    return lax.map(total, (bounds[:-1], bounds[1:]))


def grouped_sums(rows: Array, groups: Array, count: int) -> Array:
    """[count, H]: the sum of each group's `rows` [T, H]. Rows of group `count` are left out."""
    if jax.default_backend() != "cpu":
        return jax.ops.segment_sum(rows, groups, count)

    # There a scatter is this loop too, but it checks every index and copies every row.
    def add_row(sums: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        at: Any = {"index": row[0], "axis": 0, "allow_negative_indices": False}
        total = lax.dynamic_index_in_dim(sums, keepdims=False, **at) + row[1]
        return lax.dynamic_update_index_in_dim(sums, total, **at), None

    nothing = jnp.zeros((count + 1, rows.shape[1]), jnp.float32)
    return lax.scan(add_row, nothing, (groups, rows))[0][:count]
