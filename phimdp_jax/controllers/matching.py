"""Renumbers a controller for another order of labels. An index means nothing outside its list."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TypeVar

import numpy as np

from phimdp_jax.controllers.machine import Machine
from phimdp_jax.core.spec import Spec
from phimdp_jax.support.errors import InputError

M = TypeVar("M", bound=Machine)
NAMED_LABELS = 8  # in one message; a grid of bins can have thousands


def match(controller: M, spec: Spec) -> M:
    """The controller with the spec's actions and observations, in the spec's order."""
    if (controller.actions, controller.observations) == (spec.actions, spec.observations):
        return controller
    _check_labels(controller, spec)
    states, known_actions, _ = controller.next_state.shape
    seen = _positions(spec.observations, controller.observations)
    done = _positions(spec.actions, controller.actions)
    # An action that the controller has never heard of moves it as its own action would.
    columns = np.where(done >= 0, done, controller.policy[:, None])
    by_observation = controller.next_state.reshape(states, known_actions, len(controller.start), -1)
    next_state = by_observation[np.arange(states)[:, None], columns][:, :, seen]
    return dataclasses.replace(
        controller,
        actions=spec.actions,
        observations=spec.observations,
        start=controller.start[seen],
        policy=_positions(controller.actions, spec.actions)[controller.policy],
        next_state=next_state.reshape(states, spec.num_actions, -1),
        contexts=None,  # these two may name what the spec lacks
        usage=None,
        fallbacks=None if controller.fallbacks is None else _reranked(controller.fallbacks, done),
    )


def _reranked(fallbacks: np.ndarray, done: np.ndarray) -> np.ndarray:
    """[S, A']: for actions that had the indices `done` [A']. New ones, marked -1, come last."""
    ranks = np.where(done >= 0, np.argsort(fallbacks, axis=1)[:, done], fallbacks.shape[1])
    return np.where(fallbacks[:, :1] >= 0, np.argsort(ranks, axis=1, kind="stable"), -1)


def rounded_rewards(controller: Machine, spec: Spec) -> dict[float, float]:
    """The spec's rewards that are not among the controller's levels, and what each counts as."""
    if controller.rewards is None or spec.rewards is None:
        return {}
    nearest = np.array(controller.rewards)[controller.percepts(0, spec.rewards)]
    # Levels have been through float32, which keeps 7 digits.
    differs = ~np.isclose(spec.rewards, nearest, rtol=1e-6, atol=0)
    return {spec.rewards[i]: float(nearest[i]) for i in np.flatnonzero(differs)}


def check_distinct(whose: str, labels: Sequence[str]) -> None:
    """Refuse labels that cannot stand for their indices."""
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"{whose} have the label {_named(repeated)} more than once")


def _check_labels(controller: Machine, spec: Spec) -> None:
    for whose, alphabets in (("controller", controller), ("environment", spec)):
        check_distinct(f"the {whose}'s actions", alphabets.actions)
        check_distinct(f"the {whose}'s observations", alphabets.observations)
    taken = [controller.actions[action] for action in np.unique(controller.policy)]
    faults = []
    if lacking := _without(taken, spec.actions):
        offered = _named(spec.actions)
        faults.append(f"it takes the actions {_named(lacking)}, and the environment has {offered}")
    if unread := _without(spec.observations, controller.observations):
        fault = f"it has no rule for the observations {_named(unread)}"
        if spare := _without(controller.observations, spec.observations):
            fault += f", and expects {_named(spare)}"
        faults.append(fault)
    if faults:
        raise InputError(f"the controller's labels do not match: {'; '.join(faults)}")


def _positions(labels: Sequence[str], among: Sequence[str]) -> np.ndarray:
    """[labels] int: where each label is in `among`, or -1."""
    index = {label: position for position, label in enumerate(among)}
    return np.array([index.get(label, -1) for label in labels])


def _without(labels: Sequence[str], others: Collection[str]) -> list[str]:
    others = set(others)
    return [label for label in labels if label not in others]


def _named(labels: Sequence[str]) -> str:
    more = len(labels) - NAMED_LABELS
    return ", ".join(map(repr, labels[:NAMED_LABELS])) + f" and {more:,} more" * (more > 0)
