"""Gives a learner the steps of a log as its first ones, in its own problem's terms."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from phimdp_jax.controllers.binding import UNNAMED_OUTPUT
from phimdp_jax.controllers.machine import index_of
from phimdp_jax.controllers.matching import field_places, label_places, named
from phimdp_jax.core.sensors import Readings
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.racing.pairing import imitators, takes_readings
from phimdp_jax.logs.history_log import read_log
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.support.errors import InputError

A = TypeVar("A", bound=Fitter)
FROM_OPERATOR = (
    "The log follows a rule, so learning starts from what `fit` makes of it. The results call that "
    "your rules."
)


def starting_from_log(agent: A, spec: Spec, log: Any, options: LogOptions) -> tuple[A, Log]:
    """The agent, with the operator's rule to start from if the log has one, and the log for it."""
    # They import SciPy, which a run with no log need not wait for.
    from phimdp_jax.learning.advice.adviser import WIDELY_VARIED, Adviser
    from phimdp_jax.learning.advice.numeric import numeric_advice

    found = read_for(spec, is_raw := takes_readings(agent, spec), log, options)
    if not imitators(agent):
        return agent, found
    raw = found if is_raw or not spec.sensors else read_for(spec, True, log, options)
    own = dataclasses.replace(spec, logged=True, masked=False)
    plain = raw._replace(spec=own, phrases=None, binning=None, behind=None)
    if plain.outputs is None:
        rules = Adviser(agent, plain, lambda share: None).starting_rules()
    else:
        advice = numeric_advice(agent, plain, departs=True)
        is_ruled = advice.agreement is None or advice.agreement[0] > 1 - WIDELY_VARIED
        rules = advice.fitted.controller.export("rules") if is_ruled else None
    if rules is None:
        return agent, found
    return dataclasses.replace(agent, rules=rules), raw._replace(notes=[*raw.notes, FROM_OPERATOR])


def read_for(spec: Spec, is_raw: bool, log: Any, options: LogOptions) -> Log:
    """With the spec's indices, or with its readings if the agent takes those."""
    if options.bins is not None:
        raise InputError("bins: the problem has its own observations, so a log for it takes none")
    if options.has_outputs and not spec.takes_only_numbers:
        raise InputError("the problem has a list of actions, so name the log's column as `action`")
    how: Any = {"has_perception": True, "as_readings": True} if spec.sensors else {"bins": 0}
    how["has_outputs"] = spec.takes_only_numbers
    if spec.sensors and spec.sensors.grid:  # a log may hold the labels of a grid
        how["labels"] = spec.observations
    found = read_log(log, dataclasses.replace(options, keeps_case=True, **how))
    if found.outputs is not None:
        found = found._replace(outputs=_outputs(found, spec))
    steps = dict(found.steps)
    try:
        steps["actions"] = _indices("action", found.spec.actions, spec.actions)[steps["actions"]]
        for name in ("observations", "next_observations"):
            steps[name] = _observations(found.spec, spec, is_raw, steps[name])
    except InputError as error:
        raise InputError(f"the log does not fit the problem: {error}") from None
    if not spec.episodic and steps["first"][1:].any():
        raise InputError("the log has episodes or gaps, and the problem is one continuing task")
    steps["terminated"] = steps["terminated"] & spec.episodic
    return found._replace(steps=steps)


def feed(seed: Any, log: Log) -> None:
    """Push the steps of `read_for` into a `HostSeed` or a `RacingSeed`, with no fit."""
    names = ("first", "observations", "actions", "next_observations", "rewards", "terminated")
    read: Any = Readings if log.steps["observations"].ndim > 1 else int
    columns = log.steps | ({} if log.outputs is None else {"actions": log.outputs})
    for first, seen, action, after, *outcome in zip(*(columns[n] for n in names), strict=True):
        if first:
            seed.begin(read(seen.tolist()))
        seed.observe(action.tolist(), read(after.tolist()), *(each.item() for each in outcome))


def _outputs(log: Log, spec: Spec) -> np.ndarray:
    """[N, K], in the problem's order."""
    assert log.outputs is not None
    theirs, own = ([output.name for output in side.outputs] for side in (spec, log.spec))
    places = label_places(theirs, own, unnamed=UNNAMED_OUTPUT)
    if sorted(places) != [*range(len(own))]:
        raise InputError(
            f"the log sets {named(own)}, and the problem has the outputs {named(theirs)}"
        )
    return log.outputs[:, places]


def _indices(what: str, labels: tuple[str, ...], among: tuple[str, ...]) -> np.ndarray:
    return np.array([index_of(what, label, among) for label in labels], np.int32)


def _observations(own: Spec, spec: Spec, is_raw: bool, seen: np.ndarray) -> np.ndarray:
    sensors: Any = spec.sensors
    if own.sensors is None:
        indices = _indices("observation", own.observations, spec.observations)
        return np.array([*map(sensors.readings, indices)])[seen] if is_raw else indices[seen]
    places = field_places(sensors.fields, own.sensors.fields)
    for field, place in zip(sensors.fields, places, strict=True):
        if place < 0 or own.sensors.fields[place].labels != field.labels:
            raise InputError(f"no observation column holds the readings of {field.name!r}")
    readings = seen[:, places]
    return readings if is_raw else np.array([*map(sensors.cell, readings)], np.int32)
