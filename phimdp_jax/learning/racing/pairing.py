"""Which of an agent's perception, proposers and rules apply to a problem."""

import dataclasses
import warnings
from collections.abc import Collection
from typing import Any, TypeVar

from phimdp_jax.controllers.senses_file import check_senses
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Agent, Fitter, needs_trials
from phimdp_jax.learning.racing.given import Given, parsed
from phimdp_jax.learning.reporting import check_reward
from phimdp_jax.learning.sizes import check_actions, check_outputs, check_size, with_observations
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_READINGS

A = TypeVar("A", bound=Agent)
OF_MACHINES = ("perception.", "feature_map.", "cost.", "search.", "solver.", "agent.maps.")
OF_GRIDS = ("env.bins", "env.edges", "env.max_values", "env.probe_steps")


def perceives(agent: Agent, spec: Spec) -> bool:
    has_one = isinstance(agent, Fitter) and agent.perception is not None
    has_one = has_one and not spec.takes_only_numbers
    return has_one and spec.sensors is not None and not spec.sensors.is_fixed


def refitters(agent: Fitter) -> list[str]:
    """The name of the proposer of its own automata, if it has one."""
    return [name for name, proposer in agent.proposers.items() if proposer.refits]


def imitators(agent: Fitter) -> list[str]:
    return [name for name, proposer in agent.proposers.items() if proposer.imitates]


def rivals(agent: Fitter, spec: Spec) -> list[str]:
    """The other proposers that apply to the problem."""
    has_tests = perceives(agent, spec)
    others = ((name, x) for name, x in agent.proposers.items() if not (x.refits or x.imitates))
    if spec.takes_only_numbers:
        return [name for name, each in others if each.sets_numbers]
    others = ((name, x) for name, x in others if not (x.waits and spec.logged))
    return [name for name, each in others if has_tests or not each.needs_perception]


def has_guards(agent: Agent) -> bool:
    text = agent.rules if isinstance(agent, Fitter) else None
    return text is not None and bool(parsed(text).rules.guards)


def races(agent: Agent, spec: Spec) -> bool:
    has_rivals = perceives(agent, spec) or spec.takes_only_numbers
    return isinstance(agent, Fitter) and (has_rivals or needs_trials(agent))


def takes_readings(agent: Agent, spec: Spec) -> bool:
    """Whether it is to be given raw observations, and not their indices."""
    return spec.sensors is not None and races(agent, spec)


def paired(agent: A, spec: Spec, given: Collection[str] = ()) -> A:
    """The agent as it runs on the problem, once that is checked. `given` are the user's keys."""
    if not isinstance(agent, Fitter):
        check_size(agent, spec)
        return agent
    if spec.logged and spec.takes_only_numbers:
        return _for_numbers(agent, spec, given)
    if spec.logged and not refitters(agent):
        raise InputError("agent.proposers: to fit a log, one has to refit, as `machines` does")
    if len(refitters(agent)) > 1 or not (refitters(agent) or rivals(agent, spec)):
        raise InputError("agent.proposers: one should apply here, and at most one should refit")
    if agent.rules is not None:
        if not spec.logged:  # a log's are matched when it is studied
            spec = Given(agent.rules, spec).spec  # it refuses rules that do not fit the problem
        check_reward(agent, parsed(agent.rules).program.reads_reward, "a line of your rules")
    if spec.takes_only_numbers:
        return _for_numbers(agent, spec, given)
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


def _for_numbers(agent: Any, spec: Spec, given: Collection[str]) -> Any:
    names = imitators(agent) if spec.logged else rivals(agent, spec)
    if not any(agent.proposers[name].sets_numbers for name in names):
        check_actions(spec)
    check_outputs(spec)
    idle = [key for key in given if key.startswith(OF_MACHINES + OF_GRIDS)]
    for key in idle + ["max tests"] * (agent.test_budget is not None):
        raise InputError(f"{key}: it has no effect where actions are numbers, which formulas set")
    return agent


def symbol_spec(agent: Fitter, spec: Spec) -> Spec:
    """It is episodic, since the agent takes up its steps afresh after those of other players."""
    assert agent.perception is not None
    symbols = with_observations(spec, agent.perception.num_symbols)
    return symbols if spec.logged else dataclasses.replace(symbols, episodic=True)


def checked(agent: Any, spec: Spec, senses: Senses) -> Senses:
    """Refuse what a perception must not return."""
    try:
        check_tree(spec, senses, agent.perception.num_symbols, agent.test_budget)
    except InputError as error:
        raise InputError(f"what {type(agent.perception).__name__} returned {error}") from None
    return senses


def check_tree(spec: Spec, senses: Senses, symbols: int, most: int | None) -> None:
    assert spec.sensors is not None
    check_senses(senses, len(spec.sensors.fields), spec.num_actions, symbols)
    if most is not None and len(senses.tests) > most:
        raise InputError(f"should have at most {most} tests")


def check_readings(spec: Spec, steps: int) -> None:
    assert spec.sensors is not None
    if steps * (fields := len(spec.sensors.fields)) > MAX_READINGS:
        raise InputError(
            f"{steps:,} steps of {fields:,} fields are too many readings: the limit for a seed is "
            f"{MAX_READINGS:,}"
        )
