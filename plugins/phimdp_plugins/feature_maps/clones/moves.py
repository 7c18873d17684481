"""The kinds of step that a history has had. Where observations are sharp, there are few.

A move is an observation, an action, the outcome, and whether the reward was above the usual one
for that observation and action. Moves are numbered in that order, and there is room for K.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History, Spec, lookup

PER_PAIR, SPARE = 2, 512  # moves for each observation and action, and for a few vague observations
UNUSED = 2**30
ROUNDING = 1e-3  # of the largest reward: float32 sums of equal rewards do not give their mean back


class Moves(NamedTuple):
    """Arrays [K]. Those that are not in use have no count, and the last pair."""

    pairs: Array  # int32: observation * A + action
    outcomes: Array  # int32: (the next observation, or O at an end) * 2 + whether it paid well
    counts: Array  # float32
    rewards: Array  # float32: the mean

    @property
    def targets(self) -> Array:
        """[K] int32: the next observation, or O at an end."""
        return self.outcomes >> 1


class Steps(NamedTuple):
    """Arrays of one shape: [N] for a history, or [T, B] for B stretches of T steps."""

    move: Array
    observation: Array
    first: Array  # bool


def room_for_moves(spec: Spec) -> int:
    return PER_PAIR * spec.num_observations * spec.num_actions + SPARE


def read_moves(spec: Spec, history: History) -> tuple[Moves, Steps, Array]:
    """Also whether there was room for all the moves."""
    size, pairs = room_for_moves(spec), spec.num_observations * spec.num_actions
    pair = jnp.where(
        history.valid, history.observations * spec.num_actions + history.actions, pairs
    )
    usual = _means(history.rewards, pair, pairs + 1)[1]
    slack = ROUNDING * jnp.max(jnp.abs(history.rewards), where=history.valid, initial=0)
    target = jnp.where(history.terminated, spec.num_observations, history.next_observations)
    outcome = 2 * target + (history.rewards > lookup(usual, pair) + slack)
    move, first_steps = _numbered(pair, outcome, size + 1)
    is_move = lookup(pair, first_steps) < pairs
    counts, rewards = _means(history.rewards, jnp.where(history.valid, move, size), size + 1)
    is_used = (is_move & (counts > 0))[:size]
    moves = Moves(
        pairs=jnp.where(is_used, lookup(pair, first_steps[:size]), pairs - 1),
        outcomes=jnp.where(is_used, lookup(outcome, first_steps[:size]), UNUSED),
        counts=counts[:size],
        rewards=rewards[:size],
    )
    steps = Steps(jnp.minimum(move, size - 1), history.observations, history.first)
    return moves, steps, moves.counts.sum() == history.length


def places_among(moves: Moves, others: Moves) -> Array:
    """[K] int32: each move's number among `others`, or -1."""
    pairs, outcomes = (jnp.concatenate(both) for both in zip(moves[:2], others[:2], strict=True))
    size, shared = len(moves.pairs), _numbered(pairs, outcomes, len(pairs))[0]
    places = jnp.full(2 * size, -1, jnp.int32).at[shared[size:]].set(jnp.arange(size, dtype="i4"))
    return jnp.where(moves.counts > 0, lookup(places, shared[:size]), -1)


def _numbered(major: Array, minor: Array, size: int) -> tuple[Array, Array]:
    """The rank [N] of each row among the different ones, up to `size` - 1; and a row for each."""
    order = jnp.int32(jnp.lexsort((minor, major)))
    differs = (jnp.diff(lookup(major, order)) != 0) | (jnp.diff(lookup(minor, order)) != 0)
    ranks = jnp.minimum(jnp.cumsum(jnp.pad(differs, (1, 0)), dtype=jnp.int32), size - 1)
    return jnp.zeros_like(order).at[order].set(ranks), jnp.zeros(size, "i4").at[ranks].set(order)


def _means(values: Array, groups: Array, size: int) -> tuple[Array, Array]:
    """[size] each: how many of `values` each group has, and their mean."""
    counts = jax.ops.segment_sum(jnp.ones_like(values), groups, size)
    rough = jax.ops.segment_sum(values, groups, size) / jnp.maximum(counts, 1)
    rest = jax.ops.segment_sum(values - lookup(rough, groups), groups, size)
    return counts, rough + rest / jnp.maximum(counts, 1)
