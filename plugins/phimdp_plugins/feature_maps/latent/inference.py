"""The forward-backward algorithm, for B stretches of T steps side by side.

Step t takes action a_t in hidden state s_t, and yields y_t: a reward, and the outcome that s_{t+1}
emits. Actions are given throughout, and left out of the formulas.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import lookup
from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts
from phimdp_plugins.feature_maps.latent.steps import Steps
from phimdp_plugins.planning.grouped import grouped_matmul, grouped_outer_sums, grouped_sums
from phimdp_plugins.planning.pomdp import Pomdp

LARGEST_RATIO = 1e15  # a state that the filter all but ruled out must not overflow float32


class Filtered(NamedTuple):
    beliefs: Array  # [T, B, H]: P(s_t | y_{<t})
    predicted: Array  # [T, B, H]: P(r_t, s_{t+1} | y_{<t})
    evidence: Array  # [T, B, 1]: P(y_t | y_{<t})
    last: Array  # [B, H]: the belief after the last step


class Smoothed(NamedTuple):
    """The filter's results, and the backward messages as ratios of likelihoods."""

    filtered: Filtered
    emitted: Array  # [T, B, H]: P(o_t | s_{t+1}) / P(y_t | y_{<t})
    future: Array  # [T, B, H]: P(y_{>t} | s_{t+1}) / P(y_{>t} | y_{≤t})
    from_here: Array  # [T, B, H]: P(y_{≥t} | s_t) / P(y_{≥t} | y_{<t})


def hmm_filter(model: Pomdp, beliefs: Array, steps: Steps) -> Filtered:
    """The forward pass from `beliefs` [B, H].

    P(s_{t+1} | y_{≤t}) ∝ P(o_t | s_{t+1}) Σ_s P(s_t = s | y_{<t}) P(r_t, s_{t+1} | s)
    """
    matrices = model.matrices

    def forward(beliefs: Array, step: Steps) -> tuple[Array, tuple[Array, Array, Array]]:
        if model.episodic:
            fresh = lookup(model.starts, jnp.maximum(step.opening, 0))
            beliefs = jnp.where(step.opening[:, None] >= 0, fresh, beliefs)
        predicted = grouped_matmul(beliefs, matrices, model.move(step.action, step.symbol))
        joint = predicted * lookup(model.emissions, step.action, step.outcome)
        evidence = joint.sum(1, keepdims=True) + 1e-30
        return joint / evidence, (beliefs, predicted, evidence)

    last, results = jax.lax.scan(forward, beliefs, steps)
    return Filtered(*results, last)


def hmm_smoother(model: Pomdp, beliefs: Array, steps: Steps) -> Smoothed:
    """Both passes.

    P(y_{≥t} | s_t) = Σ_s' P(r_t, s' | s_t) P(o_t | s') P(y_{>t} | s_{t+1} = s')
    """
    filtered, matrices = hmm_filter(model, beliefs, steps), model.matrices.mT
    emitted = lookup(model.emissions, steps.action, steps.outcome) / filtered.evidence

    def backward(future: Array, inputs: tuple[Steps, Array]) -> tuple[Array, tuple[Array, Array]]:
        step, emitted = inputs
        from_here = grouped_matmul(
            _arriving(emitted, future), matrices, model.move(step.action, step.symbol)
        )
        restarts = model.episodic & (step.opening[:, None] >= 0)
        return jnp.where(restarts, 1, from_here), (future, from_here)

    _, messages = jax.lax.scan(backward, jnp.ones_like(beliefs), (steps, emitted), reverse=True)
    return Smoothed(filtered, emitted, *messages)


def e_step(model: Pomdp, smoothed: Smoothed, steps: Steps, counted: Array) -> ExpectedCounts:
    """The expected counts of the steps that are `counted` [T, B].

    P(s_t, s_{t+1} | y) ∝ P(s_t | y_{<t}) P(r_t, s_{t+1} | s_t) P(o_t | s_{t+1}) P(y_{>t} | s_{t+1})
    """
    actions, symbols, width, _ = model.transitions.shape
    outcomes, observations = model.emissions.shape[1], len(model.starts)
    steps, counted = jax.tree.map(jnp.ravel, (steps, counted))
    beliefs = smoothed.filtered.beliefs.reshape(-1, width)
    arriving = _arriving(smoothed.emitted, smoothed.future).reshape(-1, width)
    before = beliefs * smoothed.from_here.reshape(-1, width)  # P(s_t | y)
    after = smoothed.filtered.predicted.reshape(-1, width) * arriving  # P(s_{t+1} | y)

    def sums(rows: Array, groups: Array, count: int) -> Array:
        return grouped_sums(rows, jnp.where(counted & (groups >= 0), groups, count), count)

    moves = jnp.where(counted, model.move(steps.action, steps.symbol), actions * symbols)
    pairs = grouped_outer_sums(beliefs, arriving, moves, actions * symbols)
    emissions = sums(after, steps.action * outcomes + steps.outcome, actions * outcomes)
    starts = jnp.zeros_like(model.starts)
    return ExpectedCounts(
        transitions=model.transitions * pairs.reshape(model.transitions.shape),
        emissions=emissions.reshape(model.emissions.shape),
        starts=sums(before, steps.opening, observations) if model.episodic else starts,
        rewards=sums(before * steps.reward[:, None], steps.action, actions),
    )


def _arriving(emitted: Array, future: Array) -> Array:
    return jnp.minimum(emitted * future, LARGEST_RATIO)
