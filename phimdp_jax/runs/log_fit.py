"""One fit of an agent to logged steps, kept to the actions that the log can vouch for."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.counts import count
from phimdp_jax.core.history import History, capacity_for, num_reward_levels, with_reward_levels
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation.evidence import cautious_actions
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning import stages
from phimdp_jax.learning.sharding import mesh_for
from phimdp_jax.logs.log_steps import Log


class Fitted(NamedTuple):
    controller: Controller
    visits: np.ndarray  # [S]: the log's steps in each state, whatever their action
    at_capacity: bool
    source: str | None  # the map that won, if the agent chooses among several


def steps_of(log: Log) -> LoggedSteps:
    weights = np.ones(len(log.episodes)) if log.propensities is None else 1 / log.propensities
    return LoggedSteps(**log.steps, episodes=log.episodes, weights=weights)


def fit_steps(agent: FittingAgent, log: Log, steps: LoggedSteps) -> Fitted:
    """`steps` are all or some of the log's. They are padded alike, so one program fits both."""
    spec, length = log.spec, len(steps.actions)
    padding = (0, capacity_for(len(log.episodes)) - length)
    fields: dict[str, Any] = {name: np.pad(getattr(steps, name), padding) for name in log.steps}
    fields["length"] = np.int32(length)
    fields["reward_levels"] = np.zeros(num_reward_levels(spec, agent.max_reward_levels), np.float32)
    history = History(**fields)
    if log.unordered:
        policy, at_capacity = _plan_without_memory(agent.solver, spec, history), False
    else:
        policy, at_capacity = _fit_as_a_run_does(agent, spec, history)
    policy = _only_tried_actions(policy)
    planned = Controller.from_policy(spec, policy)
    visits = np.asarray(policy.visits)[: planned.num_states]
    actions: Any = np.array(policy.actions)
    actions[: planned.num_states] = cautious_actions(planned, steps, visits)
    controller = Controller.from_policy(spec, dataclasses.replace(policy, actions=actions))
    source = None if policy.source is None else agent.sources(spec)[policy.source]
    return Fitted(controller, visits.sum(1), at_capacity, source)


def _fit_as_a_run_does(agent: FittingAgent, spec: Spec, history: History) -> tuple[Policy, bool]:
    """Through the stage that `run` uses, as a batch of one, so that both compute alike."""
    own = (stages.with_length(history, None), agent.first_memory(spec, history))
    batch = jax.tree.map(lambda array: np.asarray(array)[None], own)
    shared = (jax.tree.map(np.float32, agent), history.length)
    result = stages.fit(mesh_for(1), spec, shared, *batch)
    wanted = (result.policy, result.at_capacity)
    policy, at_capacity = jax.tree.map(lambda array: np.asarray(array)[0], wanted)
    return policy, bool(at_capacity)


@functools.partial(jax.jit, static_argnames="spec")
def _plan_without_memory(solver: Solver, spec: Spec, history: History) -> Policy:
    """The state is the last observation, which is all that an unordered transition shows."""
    seen = jnp.arange(spec.num_observations)
    automaton = Automaton(
        start=seen,
        next_state=jnp.broadcast_to(seen, (len(seen), spec.num_actions, len(seen))),
        num_states=jnp.int32(len(seen)),
        contexts=seen[:, None],
    )
    counts = count(spec, automaton, with_reward_levels(spec, history))
    actions = jnp.argmax(solver.plan(spec, counts), axis=1)
    return Policy(automaton=automaton, actions=actions, visits=counts.visits)


def _only_tried_actions(policy: Policy) -> Policy:
    """Whatever the solver, an action that the log never took in a state gives way to its usual."""
    visits = np.asarray(policy.visits)
    untried = (visits[np.arange(len(visits)), policy.actions] == 0) & visits.any(1)
    actions: Any = np.where(untried, visits.argmax(1), policy.actions)
    return dataclasses.replace(policy, actions=actions)
