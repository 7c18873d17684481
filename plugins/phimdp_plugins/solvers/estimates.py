"""What the stock solvers share: planning on an MDP that is estimated from weights."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Counts, Spec, iterate_values


def solve(
    spec: Spec,
    counts: Counts,
    weights: Array,
    rewards: Array,
    discount: Any,
    allowed: Array | None = None,
    max_sweeps: int = 2_000,
) -> tuple[Array, Array]:
    """Action values [S, A] and the reward rate, for outcome `weights` [S, A, X, R].

    A row without weight ends the episode or, in a continuing task, leads anywhere alike.
    """
    allowed = jnp.ones(rewards.shape, bool) if allowed is None else allowed
    limits = (jnp.float32(discount), jnp.int32(max_sweeps))
    return _solve(spec, counts, weights, rewards, allowed, *limits)


@jax.jit(static_argnames="spec")
def _solve(
    spec: Spec,
    counts: Counts,
    weights: Array,
    rewards: Array,
    allowed: Array,
    discount: Array,
    max_sweeps: Array,
) -> tuple[Array, Array]:
    automaton, next_state = counts.automaton, counts.successors.reshape(*rewards.shape, -1)
    totals = weights.sum((2, 3))[..., None]
    unknown = 0 if spec.episodic else 1 / next_state.shape[-1]
    probabilities = jnp.where(totals > 0, counts.by_percept(weights) / totals, unknown)
    # Padding states copy state 0, so that they settle when it does.
    in_use = (jnp.arange(rewards.shape[0]) < automaton.num_states)[:, None]

    def padded(table: Array) -> Array:
        return jnp.where(in_use.reshape(-1, *[1] * (table.ndim - 1)), table, table[0])

    shares = counts.availability  # an action that is planned on though never there counts in full
    return iterate_values(
        padded(next_state),
        padded(probabilities),
        padded(rewards),
        discount,
        episodic=spec.episodic,
        allowed=padded(allowed),
        max_sweeps=max_sweeps,
        availability=None if shares is None else padded(jnp.where(shares > 0, shares, 1)),
    )


def solve_allowed(
    spec: Spec,
    counts: Counts,
    weights: Array,
    rewards: Array,
    discount: Any,
    max_sweeps: int = 2_000,
) -> tuple[Array, Array]:
    """As `solve`, with no hope put in actions that have always been masked.

    Those get a low but finite value, since they may yet be allowed, and then learned about.
    """
    values, rate = solve(spec, counts, weights, rewards, discount, counts.allowed, max_sweeps)
    if counts.allowed is None:
        return values, rate
    lowest = jnp.min(values, axis=1, keepdims=True, where=values > -jnp.inf, initial=jnp.inf)
    return jnp.where(values > -jnp.inf, values, lowest - 1), rate


def solve_known(
    spec: Spec, counts: Counts, weights: Array, rewards: Array, discount: Any, known: Array
) -> Array:
    """Action values [S, A] that avoid the actions that are not `known` [S, A].

    A state with no known action takes the one that does least harm in the other states.
    """
    anything_known = known.any(1, keepdims=True)
    worst = jnp.min(jnp.where(known, rewards, jnp.inf))
    rewards = jnp.where(known, rewards, jnp.where(jnp.isfinite(worst), worst, 0))
    values, _ = solve(spec, counts, weights, rewards, discount, known | ~anything_known)
    regret = jnp.where(known, values.max(1, keepdims=True) - values, 0)
    tried = known.sum(0)
    usual = jnp.where(tried > 0, -regret.sum(0) / jnp.maximum(tried, 1), -jnp.inf)
    return jnp.where(anything_known, values, usual)
