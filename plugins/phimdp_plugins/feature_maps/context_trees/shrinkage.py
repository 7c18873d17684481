"""Pseudo-counts that pull each leaf's estimates toward its ancestors'."""

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.feature_maps.context_trees.leaves import Leaves
from phimdp_plugins.feature_maps.context_trees.pool import ROOT, Pool

PARENT_STEPS = 2  # what a parent's estimate is worth to a child that is known to differ


def ancestral_prior(
    pool: Pool, leaves: Leaves, justified: Array, depth: Array, outcomes: Array
) -> Array:
    """[S, A, X, R], for leaf counts `outcomes` [S, A, X, R].

    Below a split that the cost has `justified` [M], a node leans lightly on its parent. Any other
    split only keeps the tree Markov, so its children pool their steps. Observations share nothing.
    """
    size, nodes = len(outcomes), len(justified)

    def descend(level: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        node, belief = carry  # each leaf's ancestor at this level, and that one's weights
        inside = node >= 0
        below = leaves.walk[jnp.maximum(node, 0), jnp.maximum(leaves.paths[:, level], 0)]
        below = jnp.where(inside, below, node)
        group = jnp.where(below < 0, nodes + ~below, below)
        counts = jax.ops.segment_sum(outcomes, group, nodes + size)[group]
        mass = belief.sum((2, 3), keepdims=True)
        leaning = counts + belief * jnp.minimum(PARENT_STEPS / jnp.maximum(mass, 1e-9), 1)
        differs = inside & justified[jnp.maximum(node, 0)]
        return below, jnp.where(differs[:, None, None, None], leaning, belief)

    start = (jnp.full(size, ROOT, jnp.int32), jnp.zeros_like(outcomes))
    belief = jax.lax.fori_loop(0, depth, descend, start)[1]
    return jnp.maximum(belief - outcomes, 0)
