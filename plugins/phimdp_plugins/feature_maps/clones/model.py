"""A clone-structured model (George et al., 2021): each observation has C hidden states of its own.

Only the moves that have happened get a C × C block, so a step costs C² whatever the alphabet.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import lookup
from phimdp_plugins.costs.dirichlet import log_rising
from phimdp_plugins.feature_maps.clones.moves import Moves, places_among
from phimdp_plugins.planning.pomdp import normalised

NOISE = 0.1  # beside the identity, with which a clone carries a memory along until it finds a use
PRIOR_STEPS = 0.5  # for each clone and action, in which it does what its observation does
REFRESHED = 0.1  # of a model's counts at each fit, so that what was ruled out can come back


class CloneCounts(NamedTuple):
    blocks: Array  # [K, C, C]: the expected steps of each move, from clone c to clone c'
    starts: Array  # [O, C]


class CloneModel(NamedTuple):
    moves: Moves
    blocks: Array  # [K, C, C]: P(move, c' | observation, action, c)
    starts: Array  # [O, C]: P(c | the first observation)


def by_pair(moves: Moves, table: Array, pairs: int) -> Array:
    """[pairs, ...]: the sums of `table` [K, ...] over the moves of each observation and action."""
    return jax.ops.segment_sum(table, moves.pairs, pairs, indices_are_sorted=True)


def _over_pair(moves: Moves, table: Array) -> Array:
    """[K, ...]: for each move, the sum over all those of its pair. There are fewer pairs than K."""
    return lookup(by_pair(moves, table, len(table)), moves.pairs)


def shares(moves: Moves) -> Array:
    """[K]: P(move | observation, action), with no memory."""
    return moves.counts / jnp.maximum(_over_pair(moves, moves.counts), 1)


def _prior(moves: Moves, clones: int) -> Array:
    staying = normalised(jnp.eye(clones, dtype=jnp.float32) + NOISE / clones)
    return PRIOR_STEPS * shares(moves)[:, None, None] * staying[None]


@jax.jit(inline=True)  # called at several places, and traced once
def m_step(moves: Moves, counts: CloneCounts) -> CloneModel:
    clones = counts.starts.shape[1]
    weights = counts.blocks + _prior(moves, clones)
    totals = jnp.maximum(_over_pair(moves, weights.sum(2)), 1e-30)[:, :, None]
    return CloneModel(moves, weights / totals, normalised(counts.starts + PRIOR_STEPS / clones))


def renumbered(moves: Moves, last: Moves, counts: CloneCounts) -> CloneCounts:
    """The `counts` of the `last` moves, for these. A new move has none."""
    places = places_among(moves, last)
    blocks = lookup(counts.blocks, jnp.maximum(places, 0)) * (places >= 0)[:, None, None]
    return counts._replace(blocks=blocks)


def refreshed(moves: Moves, counts: CloneCounts, key: Array) -> CloneCounts:
    """Where training starts. A move that has no `counts` yet starts near the identity."""
    noise = NOISE * jax.random.uniform(key, counts.blocks.shape, jnp.float32)
    fresh = normalised(jnp.eye(counts.starts.shape[1], dtype=jnp.float32)[None] + noise, (1, 2))
    old, is_old = normalised(counts.blocks, (1, 2)), counts.blocks.any((1, 2), keepdims=True)
    blocks = jnp.where(is_old, old + REFRESHED * (fresh - old), fresh)
    return counts._replace(blocks=moves.counts[:, None, None] * blocks)


def parameter_cost(moves: Moves, blocks: Array) -> Array:
    """[] nats: the Occam factor of Cheeseman and Stutz, for expected counts [K, C, C]."""
    prior = _prior(moves, blocks.shape[1])
    rows = _over_pair(moves, blocks.sum(2))
    fitted = jnp.sum(blocks * jnp.log((blocks + prior) / (rows[:, :, None] + PRIOR_STEPS) + 1e-30))
    by_row = shares(moves)[:, None] * log_rising(jnp.float32(PRIOR_STEPS), rows)
    return fitted - log_rising(prior, blocks).sum() + by_row.sum()
