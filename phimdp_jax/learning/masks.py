"""Action masks: what planning is told of them, and what is done in place of a masked action."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.counts import count, steps_allowing
from phimdp_jax.core.history import History
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.solver import Solver

FINER_DIGITS = 1_021  # the noise's first digits have chosen the masked action; later ones are free


def with_fallbacks(spec: Spec, solver: Solver, history: History, policy: Policy) -> Policy:
    """Rank the actions by the solver's values, wherever the policy's own has been masked.

    An action that was never allowed in its state gives way to the best that was.
    """
    counts = count(spec, policy.automaton, history)
    allowing = steps_allowing(policy.automaton, history)
    is_own = policy.actions[:, None] == jnp.arange(spec.num_actions)[None]
    values = jnp.nan_to_num(solver.plan(spec, counts))
    ranking = jnp.int32(jnp.lexsort((-values, ~is_own, allowing == 0), axis=1))
    is_needed = jnp.take_along_axis(allowing, ranking[:, :1], 1) < counts.visits.sum(1)[:, None]
    return dataclasses.replace(
        policy, actions=ranking[:, 0], fallbacks=jnp.where(is_needed, ranking, -1)
    )


def any_allowed(actions: np.ndarray, masks: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """[B], to explore: each of `actions`, or a random allowed one if `masks` [B, A] forbid it."""
    running = masks.cumsum(1)
    point = (noise * FINER_DIGITS) % 1 * running[:, -1]
    at_random = np.argmax(running > point[:, None], axis=1)
    return np.where(masks[np.arange(len(masks)), actions], actions, at_random)


def first_allowed(actions: np.ndarray, masks: np.ndarray, fallbacks: Any) -> np.ndarray:
    """[B], as `Controller.act` chooses. A row of `fallbacks` [B, A] is a ranking, or all -1."""
    lanes = np.arange(len(masks))
    ranking = np.where(fallbacks < 0, np.arange(masks.shape[1]), fallbacks)
    best = ranking[lanes, masks[lanes[:, None], ranking].argmax(1)]
    return np.where(masks[lanes, actions], actions, best)
