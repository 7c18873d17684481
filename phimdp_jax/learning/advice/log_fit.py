"""One fit of an agent to logged steps, kept to the actions that the log can vouch for."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.fallbacks import with_fallbacks
from phimdp_jax.controllers.sensing import cut_to, with_senses
from phimdp_jax.controllers.usage import replay
from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.counts import count
from phimdp_jax.core.history import round_capacity, with_reward_levels
from phimdp_jax.core.record import record_of
from phimdp_jax.evaluation.evidence import cautious_actions
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.execution.programs import Program
from phimdp_jax.interfaces.agent import Fit, Fitter
from phimdp_jax.learning import compiled, loop
from phimdp_jax.learning.racing import pairing, proposing
from phimdp_jax.learning.reporting import check_reward, provenance, report
from phimdp_jax.learning.state import ABSENT, State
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


def fit_steps(agent: Fitter, log: Log, steps: LoggedSteps, room: int = 0) -> Fitted:
    """`steps` are all or some of the log's.

    They are padded to its length, or to `room` if that is more, so that one program fits them all.
    """
    if agent.perception is None or log.spec.sensors is None:
        return _fit_indices(agent, log, steps, room)
    record, (name,) = record_of(steps._asdict()), pairing.refitters(agent)
    evidence = proposing.evidence_of(agent, proposing.as_offered(log.spec, {}), record)
    refit, *_ = proposing.asked(agent, name, evidence, np.random.default_rng(0))
    senses = pairing.checked(agent, evidence.spec, refit.senses)
    on_symbols = log._replace(spec=pairing.symbol_spec(agent, log.spec))
    fitted = _fit_indices(agent, on_symbols, steps := steps.read_by(senses), room)
    controller = with_senses(cut_to(fitted.controller, max(senses.leaves) + 1), log.spec, senses)
    controller = with_fallbacks(controller, log.spec, record.readings)
    return fitted._replace(controller=controller, visits=_visits(controller, steps))


def _visits(controller: Controller, steps: LoggedSteps) -> np.ndarray:
    return np.bincount(replay(controller, steps._asdict())[0], minlength=controller.num_states)


def _fit_indices(agent: Fitter, log: Log, steps: LoggedSteps, room: int) -> Fitted:
    spec, columns = log.spec, {name: getattr(steps, name) for name in log.steps}
    capacity = round_capacity(max(len(log.episodes), room))
    state = loop.start(agent, spec, None, capacity).extended(columns)
    if log.unordered:
        (seen,) = compiled.as_seen(agent, [state])
        state = state._replace(
            view=seen.view, fit=_without_memory((), (compiled.traced(agent),), [seen])()[0]
        )
    else:
        (state,) = compiled.fit(agent, [state])()
    fit = state.fit
    policy = _only_tried_actions(fit.policy)
    planned = Controller.from_policy(spec, policy)
    check_reward(agent, planned.rewards is not None, "a feature map")
    visits = np.asarray(policy.visits)[: planned.num_states]
    actions: Any = np.array(policy.actions)
    actions[: planned.num_states] = cautious_actions(planned, steps, visits)
    policy, budget = dataclasses.replace(policy, actions=actions), agent.state_budget
    # Merged states lose track of the actions that are not their own, and a log is full of those.
    controller, cost = Controller.from_policy(spec, policy), None if budget is None else 0.0
    if budget is not None and controller.num_states > budget:
        controller, cost = report(agent, state._replace(fit=fit._replace(policy=policy)))
    return Fitted(controller, _visits(controller, steps), *provenance(agent, state), cost)


@Program
def _without_memory(agent: Fitter, state: State) -> Fit:
    """A state is the last observation, which is all that an unordered transition shows."""
    spec, history = state.view.spec, state.history
    seen = jnp.arange(spec.num_observations)
    automaton = Automaton(
        start=seen,
        next_state=jnp.broadcast_to(seen, (len(seen), spec.num_actions, len(seen))),
        num_states=jnp.int32(len(seen)),
        contexts=seen[:, None],
    )
    counts = count(spec, automaton, with_reward_levels(spec, history))
    actions = jnp.argmax(agent.solver.plan(spec, counts), axis=1)
    policy = Policy(automaton=automaton, actions=actions, visits=counts.visits)
    return Fit(policy, behaviours=ABSENT, trace=ABSENT, at_capacity=jnp.array(False))


def _only_tried_actions(policy: Policy) -> Policy:
    """Whatever the solver, an action that the log never took in a state gives way to its usual."""
    visits = np.asarray(policy.visits)
    untried = (visits[np.arange(len(visits)), policy.actions] == 0) & visits.any(1)
    actions: Any = np.where(untried, visits.argmax(1), policy.actions)
    return dataclasses.replace(policy, actions=actions)
