"""The history as the latent-state model reads it.

The model has a transition matrix for each action and reward. Rewards may take dozens of values, but
one action rarely gives many of them, so each action numbers its own: these are the reward symbols.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History, Spec, lookup
from phimdp_plugins.planning.criteria import planning_discount

MAX_SYMBOLS = 8  # further rewards of one action join the nearest; their true mean is still used


class Steps(NamedTuple):
    """Arrays of one shape: [N] for a history, or [T, B] for B stretches of T steps."""

    action: Array
    symbol: Array  # of the reward
    outcome: Array
    opening: Array  # the first observation if an episode starts here, or else -1
    reward: Array

    def at(self, times: Array) -> "Steps":
        return jax.tree.map(lambda column: lookup(column, times), self)


class Alphabet(NamedTuple):
    """What the history has shown of actions, rewards and outcomes."""

    symbol_of_level: Array  # [A, L] int32, for the history's L reward levels
    rewards: Array  # [A, R]: the reward that each symbol stands for
    totals: Array  # [A, R, X]: how often each kind of step happened
    openings: Array  # [O]: the share of each first observation
    discount: Array  # []: the task's, to plan with


def num_symbols(history: History) -> int:
    return min(len(history.reward_levels), MAX_SYMBOLS)


def read_steps(spec: Spec, history: History) -> tuple[Steps, Alphabet]:
    symbol_of_level, rewards = _number_rewards(spec, history)
    symbols = symbol_of_level.at[history.actions, history.reward_symbols].get(mode="clip")
    outcomes, shape = history.outcomes(spec), (*rewards.shape, spec.num_outcomes)
    kinds = jnp.ravel_multi_index((history.actions, symbols, outcomes), shape, mode="clip")
    totals = history.tally(shape[0] * shape[1] * shape[2], lambda kind: kind, kinds).reshape(shape)
    opening = jnp.where(history.first, history.observations, -1)
    seen = spec.num_observations
    openings = history.tally(seen, lambda o: jnp.where(o < 0, seen, o), opening)
    discount = jnp.float32(planning_discount(spec))
    alphabet = Alphabet(symbol_of_level, rewards, totals, openings / openings.sum(), discount)
    return Steps(history.actions, symbols, outcomes, opening, history.rewards), alphabet


def _number_rewards(spec: Spec, history: History) -> tuple[Array, Array]:
    """Symbols go by first appearance, so they keep their meaning as the history grows."""
    never, levels = len(history.actions), history.reward_levels
    times = jnp.where(history.valid, jnp.arange(never, dtype=jnp.int32), never)
    first_time = jnp.full((spec.num_actions, len(levels)), never, jnp.int32)
    first_time = first_time.at[history.actions, history.reward_symbols].min(times, mode="drop")
    order = jnp.argsort(first_time, axis=1)[:, : num_symbols(history)]
    appeared = jnp.take_along_axis(first_time, order, axis=1) < never
    values = jnp.where(jnp.isfinite(levels), levels, 0)
    gaps = jnp.where(
        appeared[:, None], jnp.abs(values[None, :, None] - values[order][:, None]), jnp.inf
    )
    return jnp.int32(jnp.argmin(gaps, axis=2)), values[order]
