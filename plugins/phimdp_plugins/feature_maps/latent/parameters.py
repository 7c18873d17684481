"""From expected counts to a model: the priors, the M-step, and the price of the parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phimdp_plugins.costs.dirichlet import log_rising
from phimdp_plugins.feature_maps.latent.steps import Alphabet
from phimdp_plugins.planning.pomdp import Pomdp, normalised

SHARED_EMISSIONS = 30.0
"""Pseudo-counts that pull P(o | a, s') toward P(o | s'), as most sensors ignore the action."""
UNSEEN = 1e-3  # the weight of an outcome or a reward that an action has never had


class ExpectedCounts(NamedTuple):
    """The sufficient statistics of a `Pomdp`. A hidden state with no counts is not in use."""

    transitions: Array  # [A, R, H, H]
    emissions: Array  # [A, X, H]
    starts: Array  # [O, H]
    rewards: Array  # [A, H]: sums of the true rewards

    @property
    def arrivals(self) -> Array:
        """[H]: the steps that led to each hidden state."""
        return self.emissions.sum((0, 1))

    @property
    def visits(self) -> Array:
        """[A, H]: the steps that took each action in each hidden state."""
        return self.transitions.sum((1, 3))

    @property
    def size(self) -> Array:
        """[] int32: the hidden states in use."""
        return jnp.sum(self.arrivals > 0, dtype=jnp.int32)

    def resized(self, width: int) -> "ExpectedCounts":
        """Cut or padded to `width` hidden states."""

        def fit(table: Array, axes: int = 1) -> Array:
            kept = table[(..., *[slice(width)] * axes)]
            room = [(0, 0)] * (table.ndim - axes) + [(0, width - kept.shape[-1])] * axes
            return jnp.pad(kept, room)

        return ExpectedCounts(fit(self.transitions, 2), *map(fit, self[1:]))


def one_state(alphabet: Alphabet) -> ExpectedCounts:
    """The counts of the model that remembers nothing."""
    by_symbol = alphabet.totals.sum(2)
    return ExpectedCounts(
        transitions=by_symbol[:, :, None, None],
        emissions=alphabet.totals.sum(1)[:, :, None],
        starts=jnp.zeros_like(alphabet.openings)[:, None],
        rewards=jnp.sum(by_symbol * alphabet.rewards, axis=1, keepdims=True),
    )


def transition_prior(counts: ExpectedCounts) -> Array:
    """[A, R, 1, H]: one pseudo-count a row, spread as rewards and states are on the whole."""
    symbols = normalised(counts.transitions.sum((2, 3)) + UNSEEN)
    return symbols[:, :, None, None] * normalised(counts.arrivals)[None, None, None]


def emission_prior(counts: ExpectedCounts) -> Array:
    """[A, X, H]: P(o | s'), over the outcomes that the action can have."""
    shared = normalised(counts.emissions.sum(0) + _outcome_shares(counts), axis=0)
    by_action = counts.emissions.sum(2, keepdims=True)
    return normalised(shared[None] * (by_action / (by_action + 1) + UNSEEN), axis=1)


def _outcome_shares(counts: ExpectedCounts) -> Array:
    return normalised(counts.emissions.sum((0, 2)) + 1)[:, None]


@jax.jit(inline=True)  # called at many places, and traced once
def m_step(counts: ExpectedCounts, sharing: ArrayLike = SHARED_EMISSIONS) -> Pomdp:
    """The posterior means: each row of counts plus its prior, normalised."""
    # A first observation that has not opened an episode yet means what it means elsewhere.
    elsewhere = counts.emissions.sum(0)[: len(counts.starts)]
    start_prior = normalised(elsewhere + normalised(counts.arrivals)[None])
    visits = counts.visits
    usual_reward = counts.rewards.sum(1, keepdims=True) / jnp.maximum(visits.sum(1)[:, None], 1)
    return Pomdp(
        transitions=normalised(counts.transitions + transition_prior(counts), axis=(1, 3)),
        emissions=normalised(counts.emissions + sharing * emission_prior(counts), axis=1),
        starts=normalised(counts.starts + start_prior),
        rewards=(counts.rewards + usual_reward) / (visits + 1),
    )


def parameter_cost(counts: ExpectedCounts) -> Array:
    """[] nats: the Occam factor of Cheeseman and Stutz, ln P(counts | model) - ln P(counts).

    Added to the negative log-likelihood, it approximates the Bayesian code length of the history.
    """

    def occam(table: Array, prior: Array, axis: int | tuple[int, ...]) -> Array:
        prior = jnp.broadcast_to(prior, table.shape) + 1e-12
        fitted = jnp.sum(table * jnp.log(normalised(table + prior, axis)), axis)
        evidence = log_rising(prior, table).sum(axis) - log_rising(prior.sum(axis), table.sum(axis))
        return jnp.sum(fitted - evidence)

    return (
        occam(counts.transitions, transition_prior(counts), (1, 3))
        + occam(counts.emissions, SHARED_EMISSIONS * emission_prior(counts), 1)
        + occam(counts.emissions.sum(0), _outcome_shares(counts), 0)
    )
