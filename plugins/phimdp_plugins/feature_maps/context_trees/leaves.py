"""Compiles a tree, given as a mask over the pool, to its leaves and its automaton."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton
from phimdp_plugins.feature_maps.context_trees.pool import ROOT, Pool
from phimdp_plugins.feature_maps.context_trees.symbols import ACTION, OBSERVATION, REWARD, Alphabet


class Leaves(NamedTuple):
    """The states of a tree, padded to S."""

    size: Array  # [] int32
    parent: Array  # [S] int32: the pool node above
    symbol: Array  # [S] int32
    paths: Array  # [S, D] int32, padded with -1
    walk: Array  # [M, B] int32: the child if it is internal, or else ~state


@jax.jit(static_argnames=("capacity", "depth"), inline=True)  # called thrice, and traced once
def find_leaves(pool: Pool, children: Array, internal: Array, capacity: int, depth: int) -> Leaves:
    """The leaves under the `internal` [M] nodes, whose possible `children` are [M, B]."""
    goes_on = jnp.append(internal, False)[pool.child]
    is_leaf = internal[:, None] & children & ~goes_on
    state = jnp.cumsum(is_leaf, dtype=jnp.int32).reshape(is_leaf.shape) - 1
    edge = jnp.int32(jnp.nonzero(is_leaf.ravel(), size=capacity)[0])
    parent, symbol = jnp.divmod(edge, children.shape[1])

    def climb(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        paths, node, symbol = carry
        paths = jnp.where(jnp.arange(depth)[None] == pool.depth[node, None], symbol[:, None], paths)
        return paths, pool.parent[node], jnp.where(node == ROOT, symbol, pool.symbol[node])

    start = (jnp.full((capacity, depth), -1, jnp.int32), parent, symbol)
    paths = jax.lax.fori_loop(0, height(pool, internal), climb, start)[0]
    walk = jnp.where(goes_on, pool.child, ~jnp.clip(state, 0, capacity - 1))
    return Leaves(is_leaf.sum(dtype=jnp.int32), parent, symbol, paths, walk)


def height(pool: Pool, internal: Array) -> Array:
    """The length of the longest path."""
    return jnp.max(pool.depth * internal) + 1


def compile_tree(alphabet: Alphabet, leaves: Leaves, depth: Array, levels: Array) -> Automaton:
    """Find each next state by walking down the new step's symbols and then the old state's path."""
    spec, period = alphabet.spec, alphabet.period
    reads_rewards = REWARD in alphabet.frame
    shape = (spec.num_actions, spec.num_observations, len(levels) if reads_rewards else 1)
    newest = dict(zip((ACTION, OBSERVATION, REWARD), jnp.indices(shape), strict=True))

    def follow(node: Array, symbol: Array) -> Array:
        below = leaves.walk.at[jnp.maximum(node, 0), jnp.maximum(symbol, 0)].get(mode="clip")
        return jnp.where(node < 0, node, below)

    after_step = jnp.full(shape, ROOT, jnp.int32)
    for kind in alphabet.frame:
        after_step = follow(after_step, newest[kind])
    reached = jax.lax.fori_loop(
        period,
        depth,
        lambda d, node: follow(node, leaves.paths[:, d - period, None, None, None]),
        jnp.broadcast_to(after_step, (len(leaves.paths), *shape)),
    )
    start = jax.lax.fori_loop(
        1,
        depth,
        lambda d, node: follow(node, jnp.asarray(alphabet.blanks)[d % period]),
        leaves.walk[ROOT, : spec.num_observations],
    )
    return Automaton(
        start=~start,
        next_state=jnp.maximum(~reached, 0).reshape(*reached.shape[:2], -1),
        num_states=leaves.size,
        rewards=levels if reads_rewards else levels[:0],
        contexts=jnp.int32(alphabet.describe(leaves.paths)),
    )
