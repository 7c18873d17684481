"""The Bayesian cost: the Dirichlet-multinomial code length of outcomes and rewards."""

import dataclasses
import math

import jax.numpy as jnp
from jax import Array

from phimdp_jax import StateSumCost

STRUCTURE_BITS = 1  # a bit a state says that it is not split further


@dataclasses.dataclass(frozen=True)
class Dirichlet(StateSumCost):
    """The Bayesian code length of what follows each state and action; nothing to tune.

    The prior is worth one step, spread as the action's outcomes are over the whole history. So
    outcomes that never happen cost nothing, and a state that is certain is cheap.
    """

    compactable = True

    def state_terms(self, outcomes: Array, overall: Array) -> Array:
        return code_length(outcomes, base_measure(overall)).sum() + STRUCTURE_BITS


def base_measure(overall: Array) -> Array:
    """[A, X, R]: each action's share of outcomes."""
    return overall / jnp.maximum(overall.sum((1, 2), keepdims=True), 1)


def code_length(outcomes: Array, prior: Array) -> Array:
    """[A] bits, for counts [A, X, R] under a prior that sums to 1 for each action."""
    # As one row the cells are computed side by side, however short the last axis is.
    terms = log_rising(prior.ravel(), outcomes.ravel()).reshape(outcomes.shape)
    nats = log_gamma(outcomes.sum((1, 2)) + 1) - terms.sum((1, 2))
    return nats / math.log(2)


def log_rising(start: Array, count: Array) -> Array:
    """ln(start (start + 1) ... (start + count - 1))."""
    start = jnp.maximum(start, 1e-12)
    return jnp.where(count > 0, log_gamma(start + count) - log_gamma(start), 0)


def log_gamma(x: Array) -> Array:
    """ln Γ(x) for x > 0, by Stirling's series at x + 3: several times cheaper than `gammaln`."""
    z = x + 3
    series = (1 / 12 - 1 / (360 * z * z)) / z + 0.5 * math.log(2 * math.pi)
    return (z - 0.5) * jnp.log(z) - z + series - jnp.log(x * (x + 1) * (x + 2))
