"""Cost_{α,β}: the two-part code length of the states and the rewards."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from phimdp_jax import Counts, StateSumCost, setting


@dataclasses.dataclass(frozen=True)
class AlphaBeta(StateSumCost):
    """The paper's cost: α weighs states against rewards, and β weighs the parameters."""

    alpha: float = setting(0.1, "The weight of the states' code; rewards get 1 - α.", ge=0, le=1)
    beta: float = setting(0.1, "The weight of the parameters' code.", ge=0)

    additive = False  # each state pays for a parameter per other state
    compactable = True

    def state_terms(self, outcomes: Array, overall: Array) -> Array:
        """[2]: the bits that do not depend on |S|, and the bits that each other state adds."""
        by_outcome = outcomes.sum(-1)
        by_action = by_outcome.sum(-1)
        state_bits = _n_log_n(by_action).sum() - _n_log_n(by_outcome).sum()
        # As one row the cells are computed side by side, however short the last axis is.
        reward_bits = _n_log_n(by_outcome).sum() - _n_log_n(outcomes.ravel()).sum()
        num_rewards = jnp.count_nonzero(overall.sum((0, 1)))
        reward_bits += self.beta * (num_rewards - 1) / 2 * _log(by_outcome).sum()
        per_state = self.alpha * self.beta / 2 * _log(by_action).sum()
        return jnp.stack([self.alpha * state_bits + (1 - self.alpha) * reward_bits, per_state])

    def total(self, sums: Array, num_states: Array) -> Array:
        return sums[0] + (num_states - 1) * sums[1]

    def bits(self, counts: Counts) -> Array:
        return super().bits(dataclasses.replace(counts, outcomes=_by_next_state(counts)))

    def typical_step(self, steps: Array) -> Array:
        return self.beta * super().typical_step(steps)


def _by_next_state(counts: Counts) -> Array:
    """[S, A, X, R]: observations that lead to one state are counted at the first of them."""
    successors = counts.successors[..., 0]
    states, actions, observations = successors.shape
    s, a, o = jnp.indices(successors.shape, sparse=True)
    first = jnp.full((states, actions, states), observations).at[s, a, successors].min(o)
    pooled = counts.outcomes.at[:, :, :observations].set(0)
    return pooled.at[s, a, first[s, a, successors]].add(counts.outcomes[:, :, :observations])


def _log(counts: Array) -> Array:
    return jnp.log2(jnp.maximum(counts, 1))


def _n_log_n(counts: Array) -> Array:
    return counts * _log(counts)
