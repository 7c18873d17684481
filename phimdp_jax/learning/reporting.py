"""From the policy of a fit to the controller that the user gets, and back."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.usage import replay
from phimdp_jax.core.automaton import Policy
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.state import State, steps_of
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.own_plugins import own_plugin


class Reported(NamedTuple):
    controller: Controller
    budget_cost: float | None = None  # what the agent's model says that `state_budget` loses


def changes_policy(agent: Fitter) -> bool:
    """Whether the reported controller may act otherwise than the fit's policy."""
    return agent.shrink or agent.state_budget is not None


def check_reward(agent: Fitter, is_read: bool, whose: str) -> None:
    if is_read and not agent.reads_reward:
        raise InputError(f"the controller is to do without the reward, but {whose} reads it")


def report(agent: Fitter, state: State, budget: int | None = None) -> Reported:
    """For the view of the state's fit. Only shrinking reads its history."""
    spec, policy = state.view.spec, state.fit.policy
    controller = Controller.from_policy(spec, policy)
    check_reward(agent, controller.rewards is not None, "a feature map")
    if not changes_policy(agent):
        return Reported(controller.minimized() if agent.minimize else controller)
    budget = budget or agent.state_budget
    if not agent.shrink and budget is not None:
        for exact in (controller, controller.minimized())[agent.minimize :]:
            if exact.num_states <= budget:
                return Reported(exact, 0.0)
    steps = state.view.translated(steps_of(state.history))
    states = functools.partial(replay, controller, steps)
    controller, cost = own_plugin("shrinker")(spec, controller, policy.model, steps, states, budget)
    return Reported(controller, None if budget is None else cost)


def provenance(agent: Fitter, state: State) -> tuple[bool, str | None]:
    """Whether a limit on size may have held the fit back, and the name of the map that won."""
    view, fit = state.view, state.fit
    source = None if fit.policy.source is None else agent.sources(view.spec)[fit.policy.source]
    return bool(fit.at_capacity or view.is_rough), source


def as_policy(controller: Controller, like: Policy) -> Policy:
    """The controller in the padded arrays of the policy that it came from, to be played."""
    old, size = like.automaton, controller.num_states

    def padded(table: Any, shaped: Any) -> Any:
        room = np.zeros_like(shaped)
        room[:size] = table
        return room

    levels = np.asarray(old.rewards) if len(old.rewards) else np.zeros(1)
    seen = np.arange(len(old.start))[:, None]
    percepts = np.broadcast_to(controller.percepts(seen, levels), (len(seen), len(levels)))
    automaton = dataclasses.replace(
        old,
        start=np.asarray(controller.start, np.int32),  # type: ignore[arg-type]
        next_state=padded(controller.next_state[:, :, percepts.ravel()], old.next_state),
    )
    fallbacks = like.fallbacks
    if fallbacks is not None:
        fallbacks = padded(-1 if controller.fallbacks is None else controller.fallbacks, fallbacks)
    actions = padded(controller.policy, like.actions)
    return dataclasses.replace(like, automaton=automaton, actions=actions, fallbacks=fallbacks)
