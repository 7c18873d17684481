"""Posterior sampling to explore, and a cautious plan to report."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Counts, Spec, setting
from phimdp_plugins.solvers.avi_q_learning import AviQLearning, QTable
from phimdp_plugins.solvers.endings import with_pooled_endings
from phimdp_plugins.solvers.estimates import solve, solve_allowed, solve_known
from phimdp_plugins.solvers.schedules import Rate

TRIED = 0.5  # with less weight than this, an action counts as untried
SPREAD_SWEEPS = 24  # rough values are enough to say how much an outcome matters
DRAW_SWEEPS = 200  # Q-learning finishes the job


class _Posterior(NamedTuple):
    weights: Array  # [S, A, X, R]: counts and the feature map's prior
    steps: Array  # [S, A]: their total
    rewards: Array  # [S, A]: the mean
    error: Array  # [S, A]: the standard error of reward plus next value
    hope: Array  # []: the largest reward that is thought possible


@dataclasses.dataclass(frozen=True)
class PosteriorSampling(AviQLearning):
    """Explores by the values of an MDP drawn from the posterior; reports a cautious plan."""

    eta: Rate = setting(0.05, "Q-learning's step size between draws, or its schedule.", ge=0, le=1)
    epsilon: Rate = setting(0.05, "The chance of a random action, or its schedule.", ge=0, le=1)
    caution: float = setting(0.5, "Standard errors taken off each reported estimate.", ge=0)

    compactable = True

    def plan(self, spec: Spec, counts: Counts) -> Array:
        posterior = self._posterior(spec, counts)
        known = counts.visits > 0 if spec.logged else posterior.steps >= TRIED
        known = known if counts.allowed is None else known & counts.allowed
        rewards = posterior.rewards - self.caution * posterior.error
        weights = posterior.weights
        weights = with_pooled_endings(weights, counts.outcomes) if spec.episodic else weights
        return solve_known(spec, counts, weights, rewards, self._discount(spec), known)

    def explore(self, spec: Spec, counts: Counts, key: Array) -> QTable:
        """A draw, in the normal approximation: all its noise is put into the rewards."""
        posterior, discount = self._posterior(spec, counts), self._discount(spec)
        drawn = posterior.rewards + posterior.error * jax.random.normal(key, posterior.error.shape)
        rewards = jnp.where(
            posterior.steps >= TRIED, jnp.minimum(drawn, posterior.hope), posterior.hope
        )
        return QTable(
            *solve_allowed(spec, counts, posterior.weights, rewards, discount, DRAW_SWEEPS),
            discount,
        )

    def _posterior(self, spec: Spec, counts: Counts) -> _Posterior:
        weights, levels = counts.outcomes + counts.prior, counts.reward_levels
        steps = weights.sum((2, 3))
        mass = jnp.maximum(steps, 1e-9)
        by_cell = levels[None, None, None]
        rewards = (counts.reward_sums + (counts.prior * by_cell).sum((2, 3))) / mass
        discount = self._discount(spec)
        values = solve(spec, counts, weights, rewards, discount, None, SPREAD_SWEEPS)[0].max(1)
        ahead = values[counts.successors]
        targets = by_cell + discount * jnp.pad(
            ahead, ((0, 0), (0, 0), (0, int(spec.episodic)), (0, 0))
        )
        mean = (weights * targets).sum((2, 3)) / mass
        spread = (weights * (targets - mean[:, :, None, None]) ** 2).sum((2, 3))
        # One imagined step, as varied as rewards are overall, keeps a short run of luck in doubt.
        overall = counts.outcomes.sum((0, 1, 2)) / counts.outcomes.sum()
        doubt = overall @ (levels - overall @ levels) ** 2
        # While every reward has been the same, there must be a better one somewhere.
        uneventful = jnp.count_nonzero(overall) == 1
        error = jnp.sqrt(spread + doubt + uneventful) / (steps + 1)
        return _Posterior(weights, steps, rewards, error, counts.max_reward + uneventful)
