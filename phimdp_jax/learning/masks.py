"""Action masks: what planning is told of them, and what is done in place of a masked action."""

import dataclasses
from typing import Any

import jax.numpy as jnp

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


def any_allowed(action: int, mask: list[bool], noise: Any) -> int:
    """To explore: the action, or a random allowed one if `mask` [A] forbids it."""
    if mask[action]:
        return action
    allowed = [other for other, is_allowed in enumerate(mask) if is_allowed]
    return allowed[int(float(noise * FINER_DIGITS % 1) * len(allowed))]


def first_allowed(mask: list[bool], fallbacks: Any) -> int:
    """As `Controller.act` chooses. `fallbacks` [A] is a ranking, or all -1."""
    ranking = range(len(mask)) if fallbacks[0] < 0 else fallbacks.tolist()
    return next(action for action in ranking if mask[action])


def next_allowed(action: int, mask: list[bool]) -> int:
    """For an online agent, which knows nothing of masks."""
    return (action + (mask[action:] + mask[:action]).index(True)) % len(mask)
