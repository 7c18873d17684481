"""The rewards to plan for: cautious ones for the controller to report, and three to explore by."""

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.planning.point_based import mdp_values
from phimdp_plugins.planning.pomdp import Pomdp, normalised

CAUTION = 0.5  # standard errors: a plan seeks out the model's lucky errors unless they cost
MASKED_SHARE = 0.002  # of a state's steps: random bursts alone give an allowed action more


def objectives(model: Pomdp, visits: Array, symbol_rewards: Array, discount: Array) -> Array:
    """[4, A, H] rewards, given the `visits` [A, H] and the symbols' rewards [A, R].

    0. Cautious: less luck, and less a part of the standard error of reward plus next value.
    1. Optimistic: plus a bonus for what has been tried little.
    2. Hopeful: plus the spread of the reward too. A reward that looks like chance may depend on
       a hidden state that the model lacks, and only more tries can show that.
    3. Curious: the bonus alone, so that no part of the model goes without data.
    """
    shares = normalised(visits, (0, 1))
    symbols = model.transitions.sum(3)
    spread = jnp.sum(symbols * (symbol_rewards[:, :, None] - model.rewards[:, None]) ** 2, axis=1)
    overall = variance(shares.ravel(), model.rewards.ravel()) + jnp.sum(shares * spread)
    overall = jnp.where(overall > 1e-12, overall, 1)  # a better reward must be somewhere

    goes_on = model.emissions[:, : len(model.starts)].sum(1)
    ahead = discount * goes_on * mdp_values(model, discount).max(0, keepdims=True)  # [A, H]
    targets = symbol_rewards[:, :, None, None] + ahead[:, None, None]
    scatter = variance(model.transitions, targets, (1, 3))
    # One imagined step, as varied as rewards are overall, keeps a short run of luck in doubt.
    error = jnp.sqrt(visits * scatter + overall) / (visits + 1)

    in_use = visits.sum(0) > 0
    novelty = jnp.where(in_use, 1 / jnp.sqrt(1 + visits), 0)
    optimistic = model.rewards + jnp.sqrt(overall) * novelty
    # Centred, so that there is no prize for dragging an episode out.
    curious = novelty - novelty.sum() / (len(visits) * in_use.sum())
    onward = jnp.sum(model.transitions * ahead[:, None, None], axis=(1, 3))
    pooled, error = pooled_over_actions(onward, error**2, shares)
    cautious = model.rewards + pooled - onward - CAUTION * error
    return jnp.stack([cautious, optimistic, optimistic + jnp.sqrt(spread), curious])


def pooled_over_actions(values: Array, variances: Array, shares: Array) -> tuple[Array, Array]:
    """[A, H] each: better estimates of the next state's `values`, and their standard errors.

    In one state, several actions often move the world alike, and differ only in what they cost or
    show. A plan would pick the luckiest. So each value is averaged with the others of its state,
    by their precision and by the posterior probability that they are the same. If two differ, it
    is by as much as actions do on the whole, over the pairs' `shares` of the steps.
    """
    gaps, noise = values[:, None] - values[None], variances[:, None] + variances[None]
    weights = normalised(shares[:, None] * normalised(shares, 0)[None], (0, 1, 2))
    wider = noise + jnp.sum(weights * gaps**2)
    log_odds = (jnp.log(wider / noise) - gaps**2 * (1 / noise - 1 / wider)) / 2
    alike = jnp.where(jnp.eye(len(values), dtype=bool)[:, :, None], 1, jax.nn.sigmoid(log_odds))
    precisions = alike / variances[None]
    return jnp.sum(normalised(precisions, 1) * values[None], 1), precisions.sum(1) ** -0.5


def without_masked(rewards: Array, visits: Array) -> Array:
    """Lower the `rewards` [4, A, H] of actions that exploring would have taken if it could."""
    is_masked = visits < MASKED_SHARE * visits.sum(0, keepdims=True)
    low, high = rewards.min((1, 2), keepdims=True), rewards.max((1, 2), keepdims=True)
    return jnp.where(is_masked[None], 2 * low - high, rewards)


def variance(probabilities: Array, values: Array, axis: int | tuple[int, ...] = 0) -> Array:
    mean = jnp.sum(probabilities * values, axis, keepdims=True)
    return jnp.sum(probabilities * (values - mean) ** 2, axis)
