"""Whether an agent's perception applies to a problem, and what the agent then sees of it."""

import dataclasses
import warnings
from collections.abc import Collection
from typing import Any, TypeVar

from phimdp_jax.controllers.senses_file import check_senses
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Agent, FittingAgent
from phimdp_jax.learning.sizes import check_size, with_observations
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_READINGS

A = TypeVar("A", bound=Agent)
NO_BUDGET = 2**31 - 1


def perceives(agent: Agent, spec: Spec) -> bool:
    has_one = isinstance(agent, FittingAgent) and agent.perception is not None
    return has_one and spec.sensors is not None and not spec.sensors.is_fixed


def paired(agent: A, spec: Spec, given: Collection[str] = ()) -> A:
    """The agent as it runs on the problem, once that is checked. `given` are the user's keys."""
    if not isinstance(agent, FittingAgent):
        check_size(agent, spec)
        return agent
    episodic = (symbol_spec(agent, spec) if perceives(agent, spec) else spec).episodic
    used, unused = ("solver.gamma", "solver.episodic_gamma")[:: -1 if episodic else 1]
    if unused in given and used not in given and hasattr(agent.solver, "episodic_gamma"):
        warnings.warn(f"{unused} has no effect on this problem, which uses {used}.", stacklevel=2)
    if perceives(agent, spec):
        check_size(agent, symbol_spec(agent, spec))
        return agent
    idle = [key for key in given if key.startswith("perception.")]
    for key in idle + ["max tests"] * (agent.test_budget is not None):
        why = "the agent has no perception; the preset auto has one"
        if agent.perception is not None:
            why = "the observations are read as labels or on a fixed grid"
        raise InputError(f"{key}: no tests are learned here, since {why}")
    check_size(agent, spec)
    return agent if agent.perception is None else dataclasses.replace(agent, perception=None)


def symbol_spec(agent: FittingAgent, spec: Spec) -> Spec:
    """It is episodic, since the agent takes up its steps afresh after those of other players."""
    assert agent.perception is not None
    symbols = with_observations(spec, agent.perception.num_symbols)
    return symbols if spec.logged else dataclasses.replace(symbols, episodic=True)


def most_tests(agent: FittingAgent) -> int:
    return NO_BUDGET if agent.test_budget is None else agent.test_budget


def checked(agent: Any, spec: Spec, senses: Senses, symbols: int) -> Senses:
    """Refuse what a perception must not return."""
    assert spec.sensors is not None
    try:
        check_senses(senses, len(spec.sensors.fields), spec.num_actions, symbols)
        if len(senses.tests) > most_tests(agent):
            raise InputError(f"should have at most {most_tests(agent)} tests")
    except InputError as error:
        raise InputError(f"what {type(agent.perception).__name__} returned {error}") from None
    return senses


def check_readings(spec: Spec, steps: int) -> None:
    assert spec.sensors is not None
    if steps * (fields := len(spec.sensors.fields)) > MAX_READINGS:
        raise InputError(
            f"{steps:,} steps of {fields:,} fields are too many readings: the limit for a seed is "
            f"{MAX_READINGS:,}"
        )
