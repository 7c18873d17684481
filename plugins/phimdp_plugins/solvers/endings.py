"""Episodes that end whatever the agent does, as when a deck of cards runs out.

An end costs all the reward that was still to come. So if each action had its own estimate of the
chance of one, a plan would prefer the actions that happen to have met few ends.
"""

import jax.numpy as jnp
from jax import Array

UNRELATED = 1.5  # χ² for each degree of freedom: chance gives 1, and a real effect soon gives tens


def with_pooled_endings(weights: Array, outcomes: Array) -> Array:
    """`weights` [S, A, X, R] with one chance of ending for all the actions of a state.

    They are unchanged if Pearson's χ² test on the counts `outcomes` shows that the action matters.
    """
    steps, ends = outcomes.sum((2, 3)), outcomes[:, :, -1].sum(2)
    usual = ends.sum(1, keepdims=True) / jnp.maximum(steps.sum(1, keepdims=True), 1)
    variance = steps * usual * (1 - usual)
    statistic = jnp.sum((ends - steps * usual) ** 2 / variance, where=variance > 0)
    freedom = jnp.sum(jnp.maximum(jnp.sum(variance > 0, axis=1) - 1, 0))

    total, going_on = weights.sum((2, 3), keepdims=True), weights[:, :, :-1]
    in_state = total.sum(1, keepdims=True)
    ending = total * weights[:, :, -1:].sum(1, keepdims=True) / jnp.maximum(in_state, 1e-9)
    # An action that has only ever ended goes on as the others do.
    has_gone_on = going_on.sum((2, 3), keepdims=True) > 0
    going_on = jnp.where(has_gone_on, going_on, going_on.sum(1, keepdims=True))
    scale = (total - ending.sum(3, keepdims=True)) / jnp.maximum(
        going_on.sum((2, 3), keepdims=True), 1e-9
    )
    pooled = jnp.concatenate([going_on * scale, ending], axis=2)
    return jnp.where(statistic < UNRELATED * freedom, pooled, weights)
