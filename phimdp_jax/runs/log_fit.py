"""One fit of an agent to logged steps, kept to the actions that the log can vouch for."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.usage import replay
from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.counts import count
from phimdp_jax.core.history import History, num_reward_levels, round_capacity, with_reward_levels
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation.evidence import cautious_actions
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning import stages
from phimdp_jax.learning.compacting import compact
from phimdp_jax.learning.loop import finish_fit
from phimdp_jax.learning.reporting import report
from phimdp_jax.learning.seed_fits import fit_inputs
from phimdp_jax.learning.sharding import alone, over_seeds
from phimdp_jax.logs.log_steps import Log


class Fitted(NamedTuple):
    controller: Controller
    visits: np.ndarray  # [S]: the log's steps in each state, whatever their action
    at_capacity: bool
    source: str | None  # the map that won, if the agent chooses among several
    budget_cost: float | None  # what the agent's model says that its budget of states loses


def logged_steps(log: Log) -> LoggedSteps:
    weights = np.ones(len(log.episodes)) if log.propensities is None else 1 / log.propensities
    return LoggedSteps(**log.steps, episodes=log.episodes, weights=weights)


def fit_steps(agent: FittingAgent, log: Log, steps: LoggedSteps, room: int = 0) -> Fitted:
    """`steps` are all or some of the log's.

    They are padded to its length, or to `room` if that is more, so that one program fits them all.
    """
    spec, length = log.spec, len(steps.actions)
    padding = (0, round_capacity(max(len(log.episodes), room)) - length)
    fields: dict[str, Any] = {name: np.pad(getattr(steps, name), padding) for name in log.steps}
    fields["length"] = np.int32(length)
    fields["reward_levels"] = np.zeros(num_reward_levels(spec, agent.max_reward_levels), np.float32)
    # A log's observations are those that it holds, so there are none to leave out.
    view, history = compact(agent, spec, History(**fields), renumber=False)
    if log.unordered:
        policy, at_capacity = _plan_without_memory(agent.solver, view.spec, history), False
    else:
        inputs = fit_inputs(agent, view, history, None)
        shared = (stages.traced(agent), history.length)
        fit = functools.partial(stages.fit, last=_only_policy)
        policy, at_capacity = alone(fit, view.spec, shared, True, *inputs.arrays)
    policy = _only_tried_actions(policy)
    planned = Controller.from_policy(spec, policy)
    visits = np.asarray(policy.visits)[: planned.num_states]
    actions: Any = np.array(policy.actions)
    actions[: planned.num_states] = cautious_actions(planned, steps, visits)
    policy, budget = dataclasses.replace(policy, actions=actions), agent.state_budget
    # Merged states lose track of the actions that are not their own, and a log is full of those.
    controller, cost = Controller.from_policy(spec, policy), None if budget is None else 0.0
    if budget is not None and controller.num_states > budget:
        controller, cost = report(agent, spec, policy, steps._asdict())
    source = None if policy.source is None else agent.sources(view.spec)[policy.source]
    states, _ = replay(controller, steps._asdict())
    visits = np.bincount(states, minlength=controller.num_states)
    return Fitted(controller, visits, bool(at_capacity) or view.is_rough, source, cost)


@over_seeds(in_turn=True)
def _only_policy(spec: Spec, shared: Any, _: Any, history: History, memory: Any) -> Any:
    """As `run` finishes a fit, but the ways to explore are left out, and so are never compiled."""
    fit = finish_fit(shared[0], spec, stages.with_length(history, shared[1]), memory)
    return fit.policy, fit.at_capacity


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
