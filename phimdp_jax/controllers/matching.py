"""Renumbers a controller for another order of labels. An index means nothing outside its list."""

import dataclasses
import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TypeVar

import numpy as np

from phimdp_jax.controllers.machine import Machine
from phimdp_jax.core.sensors import Field
from phimdp_jax.core.spec import Spec
from phimdp_jax.core.terms import Term
from phimdp_jax.support.errors import InputError

M = TypeVar("M", bound=Machine)
UNNAMED_FIELD = re.compile(r"obs(ervations?)?(\[[0-9]+\])*")
UNNAMED_LABEL = re.compile(r"-?[0-9]+|\(-?[0-9]+( -?[0-9]+)*\)")
NAMED_LABELS = 8  # in one message; a grid of bins can have thousands


def match(controller: M, spec: Spec) -> M:
    """The controller with the spec's actions and observations, in the spec's order."""
    if controller.senses is not None:
        return reading(controller, spec)
    return _by_labels(_renamed(controller, spec), spec)


def _renamed(controller: M, spec: Spec) -> M:
    """Actions that only one side has named are matched by position."""
    sides = (controller.actions, spec.actions)
    if len({all(map(UNNAMED_LABEL.fullmatch, side)) for side in sides}) == 1:
        return controller
    if set(controller.actions) & set(spec.actions) or -1 in label_places(*sides):
        return controller
    message = f"The actions {named(sides[0])} are taken to be {named(sides[1])}, in that order."
    warnings.warn(message, stacklevel=4)
    return dataclasses.replace(controller, actions=spec.actions)


def reading(controller: M, spec: Spec) -> M:
    """The controller with the spec's actions and fields, and its own perception."""
    own, theirs = controller.sensors, spec.sensors
    assert own is not None
    if theirs is None:
        raise InputError("the controller reads sensors, but the environment shows only labels")
    controller = _renamed(controller, spec)
    matched = _by_labels(controller, Spec(spec.actions, controller.observations))
    if controller.senses is None:
        if field_places(own.fields, theirs.fields) != [*range(len(theirs.fields))]:
            names = (named([field.name for field in side.fields]) for side in (own, theirs))
            raise InputError("the controller bins {}, and the environment has {}".format(*names))
        return dataclasses.replace(matched, sensors=dataclasses.replace(own, fields=theirs.fields))
    places = field_places(own.fields, theirs.fields)
    actions = _positions(controller.actions, spec.actions).tolist()

    def moved(term: Term) -> Term:
        if not isinstance(term.source, int):
            # An action that the environment lacks is never taken, and -1 means none at all.
            action = None if term.equals is None else actions[term.equals]
            return term._replace(equals=len(spec.actions) if action == -1 else action)
        field, place = own.fields[term.source], places[term.source]
        if place < 0:
            names = named([field.name for field in theirs.fields])
            raise InputError(
                f"the controller reads the field {field.name!r}, and the environment has {names}. "
                "env.fields names an environment's fields"
            )
        if not field.labels or term.equals is None:
            return term._replace(source=place)
        return term._replace(
            source=place, equals=_value(field.labels[term.equals], theirs.fields[place])
        )

    senses = controller.senses.changed(test=lambda t: t._replace(terms=tuple(map(moved, t.terms))))
    return dataclasses.replace(matched, sensors=theirs, senses=senses)


def field_places(own: Sequence[Field], theirs: Sequence[Field]) -> list[int]:
    return label_places([x.name for x in own], [x.name for x in theirs], UNNAMED_FIELD)


def label_places(
    own: Sequence[str], theirs: Sequence[str], unnamed: re.Pattern[str] = UNNAMED_LABEL
) -> list[int]:
    """Where each is among `theirs`, or -1: by name or, failing that, if nobody named one side."""
    places = _positions(own, theirs).tolist()
    is_unnamed = any(all(map(unnamed.fullmatch, side)) for side in (own, theirs))
    return [*range(len(own))] if -1 in places and is_unnamed and len(own) == len(theirs) else places


def _value(label: str, field: Field) -> int:
    """The reading at which a field shows a label."""
    if label in field.labels:
        return field.labels.index(label)
    if not field.labels and re.fullmatch(r"-?[0-9]+", label):
        return int(label)
    raise InputError(f"the controller tests for {label!r}, which {field.name!r} never shows")


def _by_labels(controller: M, spec: Spec) -> M:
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
        phrases=controller.phrases and tuple(controller.phrases[at] for at in seen),
        sensors=controller.sensors if controller.observations == spec.observations else None,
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
        raise InputError(f"{whose} have the label {named(repeated)} more than once")


def _check_labels(controller: Machine, spec: Spec) -> None:
    for whose, alphabets in (("controller", controller), ("environment", spec)):
        check_distinct(f"the {whose}'s actions", alphabets.actions)
        check_distinct(f"the {whose}'s observations", alphabets.observations)
    taken = [controller.actions[action] for action in np.unique(controller.policy)]
    faults = []
    if lacking := _without(taken, spec.actions):
        offered = named(spec.actions)
        faults.append(f"it takes the actions {named(lacking)}, and the environment has {offered}")
    if unread := _without(spec.observations, controller.observations):
        fault = f"it has no rule for the observations {named(unread)}"
        if spare := _without(controller.observations, spec.observations):
            fault += f", and expects {named(spare)}"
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


def named(labels: Sequence[str]) -> str:
    more = len(labels) - NAMED_LABELS
    return ", ".join(map(repr, labels[:NAMED_LABELS])) + f" and {more:,} more" * (more > 0)
