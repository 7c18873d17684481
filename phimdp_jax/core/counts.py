"""The statistics of a history under an automaton: all that costs and solvers see."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import pytree_dataclass
from phimdp_jax.core.spec import Spec
from phimdp_jax.support.errors import InputError

NO_CONTEXTS = (
    "feature_map: for sparse counts, each state's `contexts` must start with its last observation. "
    "Fill them in, or have the map's `check` refuse a spec that has `fan_out`"
)


@pytree_dataclass
class Counts:
    """The statistics of a history under an automaton: all that costs and solvers see.

    X is `spec.num_outcomes`: the observations and, last in episodic tasks, termination. In sparse
    counts, the observations of a state are only its `followers`.
    """

    automaton: Automaton  # the map under which the history was counted
    outcomes: Array  # [S, A, X, R] float32: how often each outcome and reward level followed
    reward_sums: Array  # [S, A] float32: the sum of the true rewards, not of their levels
    reward_levels: Array  # [R] float32: the value of each level, ascending; unused levels are 0
    max_reward: Array  # [] float32: the largest reward declared or seen
    prior: Array  # [S, A, X, R] float32: pseudo-counts that the feature map suggests, or zeros
    allowed: Array | None = None  # [S, A] bool, under masks: false if masked at every visit
    followers: Array | None = None  # [S, K] int32, if `spec.fan_out`: each column's observation
    availability: Array | None = None  # [S, A], under masks: the share of visits that allowed it

    @classmethod
    def from_outcomes(cls, automaton: Automaton, outcomes: Array, history: History) -> "Counts":
        """The counts of a table [S, A, X, R], with each reward taken at its level."""
        finite = jnp.isfinite(history.reward_levels)
        levels = jnp.where(finite, history.reward_levels, 0)
        followers = history.followers
        if followers is not None:  # a state's newest symbol is its last observation
            if automaton.contexts.shape[0] != len(outcomes) or automaton.contexts.shape[1] == 0:
                raise InputError(NO_CONTEXTS)
            followers = jnp.asarray(followers)[jnp.maximum(automaton.contexts[:, 0], 0)]
        return cls(
            automaton=automaton,
            outcomes=outcomes,
            reward_sums=(outcomes.sum(2) * levels[None, None]).sum(-1),
            reward_levels=levels,
            max_reward=jnp.max(jnp.where(finite, levels, -jnp.inf)),
            prior=jnp.zeros_like(outcomes),
            followers=followers,
        )

    @property
    def visits(self) -> Array:
        """[S, A] float32: how often each action was taken in each state."""
        return self.outcomes.sum((2, 3))

    @property
    def mean_rewards(self) -> Array:
        """[S, A] float32: the mean of the true rewards, or 0 for an untried action."""
        return self.reward_sums / jnp.maximum(self.visits, 1)

    @property
    def successors(self) -> Array:
        """[S, A, O or K, R or 1] int32: the next state after each outcome but termination."""
        successors = self.automaton.successors
        if self.followers is None:
            return successors
        return jnp.int32(jnp.take_along_axis(successors, self.followers[:, None, :, None], 2))

    def by_percept(self, table: Array) -> Array:
        """Lay `table` [S, A, X, R] out like `automaton.next_state`, leaving out termination.

        For sparse counts it is laid out like `successors`, with the last two axes as one.
        """
        columns = self.automaton.start if self.followers is None else self.followers
        table = table[:, :, : columns.shape[-1]]
        if self.automaton.rewards.shape[0] == 0:
            return table.sum(-1)
        return table.reshape(*table.shape[:2], -1)


def steps_allowing(automaton: Automaton, history: History) -> Array:
    """[S, A] int32: the steps in each state whose mask allowed each action."""
    assert history.masks is not None
    states, masks = automaton.replay(history)[0], history.masks & history.valid[:, None]
    return jax.ops.segment_sum(jnp.int32(masks), states, automaton.next_state.shape[0])


def with_allowed(counts: Counts, history: History) -> Counts:
    """Fill in `allowed` and `availability`, if the history has masks."""
    if history.masks is None or counts.allowed is not None:
        return counts
    allowing = jnp.float32(steps_allowing(counts.automaton, history))
    visits = jnp.maximum(counts.visits.sum(1), allowing.max(1))[:, None]
    shares = jnp.where(allowing == visits, 1, allowing / jnp.maximum(visits, 1))  # n / n may be < 1
    return dataclasses.replace(counts, allowed=shares > 0, availability=jnp.float32(shares))


def count(spec: Spec, automaton: Automaton, history: History) -> Counts:
    """Count what followed each state and action."""
    states, _ = automaton.replay(history)
    capacity, levels = automaton.next_state.shape[0], history.reward_levels
    shape = (capacity, spec.num_actions, spec.num_outcomes, levels.shape[0])
    pairs, symbols = states * spec.num_actions + history.actions, history.reward_symbols
    cells = (pairs * spec.num_outcomes + history.outcomes(spec)) * levels.shape[0] + symbols
    outcomes = history.tally(math.prod(shape), lambda cell: cell, cells).reshape(shape)
    counts = with_allowed(Counts.from_outcomes(automaton, outcomes, history), history)
    if spec.rewards is not None and len(spec.rewards) == levels.shape[0]:
        return counts
    # Adding up only what binning lost keeps float32 sums accurate on long histories.
    lost = jnp.where(history.valid, history.rewards - counts.reward_levels[symbols], 0)
    lost = history.fold(
        lambda totals, _, block: totals.at[block[0]].add(block[1], mode="drop"),
        jnp.zeros(capacity * spec.num_actions, jnp.float32),
        (pairs, lost),
    )
    return dataclasses.replace(counts, reward_sums=counts.reward_sums + lost.reshape(shape[:2]))
