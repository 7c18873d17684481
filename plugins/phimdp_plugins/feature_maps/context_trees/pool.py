"""The pool: the contexts that a search may split, indexed once so that it never rereads history.

The pool holds the most visited contexts, and is closed in both ways that a Markov tree needs: with
a node w come its parent and its link, which is w without its newest step. A tree is a mask over it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History
from phimdp_plugins.feature_maps.context_trees.descent import Descent
from phimdp_plugins.feature_maps.context_trees.symbols import Alphabet

ROOT = 0


class PoolLimits(NamedTuple):
    depth: int  # D
    width: int  # W, the most nodes of one depth
    size: int  # M
    slots: int  # the most visited children that the nodes of one depth can have together


class Pool(NamedTuple):
    """M nodes, most visited first, with up to B children each."""

    usable: Array  # [M] bool; the rest is padding
    depth: Array  # [M] int32
    parent: Array  # [M] int32; the root's is the root
    link: Array  # [M] int32; the root, for nodes within a step of it
    symbol: Array  # [M] int32: the last symbol of the node's path
    child: Array  # [M, B] int32; M if the child is not in the pool
    below: Any  # arrays [M, B, ...]: the summary of each child's counts


class _Layer(NamedTuple):
    """The W nodes of one depth. Until the pool is packed, node numbers are `depth * W + place`."""

    priority: Array  # [W] int32; 0 for an empty place
    parent: Array
    link: Array
    symbol: Array


def build_pool(
    alphabet: Alphabet, history: History, limits: PoolLimits, summarise: Callable[..., Any]
) -> Pool:
    """Grow the pool depth by depth.

    `summarise` gives what is kept of a node, from its counts and the overall ones, both [A, X, R].
    """
    width, symbols = limits.width, alphabet.widest
    absent = limits.depth * width
    descent = Descent(alphabet, history, limits.depth, width, limits.slots)
    overall = descent.overall()
    place, symbol = jnp.indices((width, symbols), jnp.int32).reshape(2, -1)  # of each edge

    def stored(table: Array, rows: Array, depth: Array) -> Array:
        return jax.lax.dynamic_update_slice_in_dim(table, rows, depth * width, 0)

    def grow(carry: Any, depth: Array) -> Any:
        layer, edge_of_step, place_of_edge, priorities, child = carry
        edge_of_step = descent.descend(depth, edge_of_step, place_of_edge)
        counts, slot_of_edge, fits = descent.count(edge_of_step)
        summaries = jax.vmap(summarise, (0, None))(counts, overall)
        visits = jnp.int32(counts.sum((1, 2, 3)))[slot_of_edge]
        layer = layer._replace(priority=layer.priority * fits)
        priorities = stored(priorities, layer.priority, depth)

        # No child ranks above its parent or its link, so any top share of the nodes is closed.
        link = jnp.where(depth < alphabet.period, ROOT, child[layer.link[place], symbol])
        priority = jnp.minimum(visits, jnp.minimum(layer.priority[place], priorities[link]))
        priority = jnp.where(alphabet.is_marker(depth, symbol), 0, priority)
        priority, top = _top(priority, width)
        deeper = _Layer(priority, depth * width + place[top], link[top], symbol[top])

        places = jnp.where(priority > 0, jnp.arange(width, dtype=jnp.int32), width)
        place_of_edge = jnp.full_like(place_of_edge, width).at[top].set(places)
        nodes = jnp.where(place_of_edge < width, (depth + 1) * width + place_of_edge, absent)
        child = stored(child, nodes.reshape(-1, symbols)[:width], depth)
        below = jax.tree.map(lambda x: x[slot_of_edge.reshape(width, symbols)], summaries)
        return (deeper, edge_of_step, place_of_edge, priorities, child), (layer, below)

    zeros = jnp.zeros(width, jnp.int32)
    start = (
        _Layer(zeros.at[ROOT].set(history.length), zeros, zeros, zeros),
        *descent.start(),
        jnp.zeros(absent + 1, jnp.int32),
        jnp.full((absent + 1, symbols), absent, jnp.int32),
    )
    (*_, child), layers = jax.lax.scan(grow, start, jnp.arange(limits.depth, dtype=jnp.int32))
    nodes, below = jax.tree.map(lambda x: x.reshape(absent, *x.shape[2:]), layers)
    return _pack(nodes, child, below, limits)


def _top(priority: Array, count: int) -> tuple[Array, Array]:
    """As `top_k`. A CPU has a quick routine only for floats, and would sort all the integers."""
    values, indices = jax.lax.top_k(jnp.float32(priority), count)
    return jnp.int32(values), indices


def _pack(nodes: _Layer, child: Array, below: Any, limits: PoolLimits) -> Pool:
    """Keep the M nodes of highest priority. Ties go to the shallower, which keeps the closure."""
    size = limits.size
    priority, kept = _top(nodes.priority, size)
    usable = priority > 0
    places = jnp.where(usable, jnp.arange(size, dtype=jnp.int32), size)
    renumber = jnp.full(len(nodes.priority) + 1, size, jnp.int32).at[kept].set(places)
    return Pool(
        usable=usable,
        depth=kept // limits.width,
        parent=jnp.where(usable, renumber[nodes.parent[kept]], ROOT),
        link=jnp.where(usable, renumber[nodes.link[kept]], ROOT),
        symbol=nodes.symbol[kept],
        child=renumber.at[child[kept]].get(mode="clip"),
        below=jax.tree.map(lambda x: x[kept], below),
    )
