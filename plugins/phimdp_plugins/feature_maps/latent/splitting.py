"""Grows a model by splitting hidden states into copies, which training can then tell apart."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts
from phimdp_plugins.planning.pomdp import normalised

TRANSITION_NOISE = 0.3  # in log-probability: breaks the symmetry, and keeps what was learned
EMISSION_NOISE = (1.0, 4.0)  # either: the second gives each copy its own observations
LOYALTY = 20.0  # how much likelier a copy is to lead to the copy of the same number, if it is
BLUR = 0.02  # of each row goes anywhere, so that a transition that was ruled out can come back
LUCK = 0.25  # in the log of a state's claim to copies, so that each fit tries other states
UNEVENNESS = 0.7  # copies go by a state's entropy to this power, so that rare states get some too


def split_states(counts: ExpectedCounts, size: Array, key: Array) -> ExpectedCounts:
    """Split states, which must be numbered from 0, until there are `size`.

    Half the time, states are copied evenly and each copy leads mostly to copies of its own number.
    That number is then a memory that lasts, for training to find a use for. Otherwise the states
    that predict worst get the most copies.
    """
    actions, outcomes, width = counts.emissions.shape
    noise = jax.random.normal(key, (2 + outcomes + actions * width, width), jnp.float32)
    loyal, cloned = noise[0, :2] > 0
    parent, copy = _allot_copies(counts, loyal, noise[1])
    index = jnp.arange(len(parent))
    family = jnp.float32((index[:, None] == parent[None]) & (index < size)[None])  # [old, new]
    evenly = normalised(family)

    def divided(table: Array, weights: Array) -> Array:
        """Each count of the last axis, shared among the copies in proportion to `weights`."""
        return (table @ family) * weights / jnp.maximum(weights @ family.T @ family, 1e-20)

    weights = jnp.exp(TRANSITION_NOISE * noise[2 + outcomes :]).reshape(actions, 1, width, width)
    weights *= jnp.where(loyal & (copy[:, None] == copy[None]), 1 + LOYALTY, 1)[None, None]
    transitions = divided(evenly.T @ counts.transitions, weights)
    scale = jnp.where(cloned, jnp.float32(EMISSION_NOISE[1]), EMISSION_NOISE[0])
    weights = jnp.exp(scale * noise[2 : 2 + outcomes])
    emissions = divided(counts.emissions, weights[None])
    anywhere = (
        transitions.sum(3, keepdims=True) * normalised(emissions.sum((0, 1), keepdims=True))[None]
    )
    return ExpectedCounts(
        transitions=transitions + BLUR * (anywhere - transitions),
        emissions=emissions,
        starts=divided(counts.starts, weights[: len(counts.starts)]),
        rewards=counts.rewards @ evenly,
    )


def _allot_copies(counts: ExpectedCounts, evenly: Array, luck: Array) -> tuple[Array, Array]:
    """For each new state [H], the old one that it copies, and which copy it is from 0."""
    entropy = -xlogy(counts.transitions, normalised(counts.transitions, (1, 3)) + 1e-30)
    entropy = entropy.sum((0, 1, 3))
    entropy -= xlogy(counts.emissions, normalised(counts.emissions, 1) + 1e-30).sum((0, 1))
    claim = jnp.where(evenly, 1, (entropy + 1) ** UNEVENNESS) * jnp.exp(LUCK * luck)
    # D'Hondt's method: a state's k-th further copy has the priority claim / k.
    index = jnp.arange(len(claim), dtype=jnp.int32)
    priority = jnp.where(counts.arrivals[:, None] > 0, claim[:, None] / (index[None] + 1), 0)
    parent, further = jnp.divmod(jax.lax.top_k(priority.ravel(), len(claim))[1], len(claim))
    seat, is_old = jnp.maximum(index - counts.size, 0), index < counts.size
    return jnp.where(is_old, index, parent[seat]), jnp.where(is_old, 0, further[seat] + 1)
