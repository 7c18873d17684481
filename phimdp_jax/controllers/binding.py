"""How the names that rules declare correspond to a problem's own."""

import dataclasses
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from phimdp_jax.controllers.matching import field_places, label_places, named
from phimdp_jax.core.sensors import Sensors
from phimdp_jax.core.spec import NO_CHOICES, NO_LABELS, Output, Spec
from phimdp_jax.rules.source import did_you_mean
from phimdp_jax.rules.tree import Rules
from phimdp_jax.support.errors import InputError

OTHER = "anything else"  # the last observation of rules that declare none
UNNAMED_OUTPUT = re.compile(r"action(\[[0-9]+\])*")
SLACK = 1e-6  # of a bound, since a space's bounds are often rounded to single precision


@dataclasses.dataclass(frozen=True)
class Binding:
    actions: tuple[str, ...]  # the problem's, as are the next three
    outputs: tuple[Output, ...]
    observations: tuple[str, ...]
    sensors: Sensors | None  # if it is their readings that the rules are given
    places: Sequence[int]  # for each action or output of the rules, the problem's, or -1
    labels: Mapping[str, str] | None = None  # the rules' label for each of the problem's
    fields: Sequence[int] | None = None  # for each field of the rules, the problem's, or -1
    own_actions: Sequence[int] = dataclasses.field(init=False)  # the reverse of `places`

    def __post_init__(self) -> None:
        own = {place: at for at, place in enumerate(self.places)}
        size = len(self.outputs or self.actions)
        object.__setattr__(self, "own_actions", [own.get(place, -1) for place in range(size)])

    def observed(self, observation: Any) -> Any:
        """The problem's label or raw observation, as the rules' own."""
        if self.fields is None or self.sensors is None:
            return (
                observation
                if self.labels is None
                else self.labels.get(str(observation), observation)
            )
        readings, fields = self.sensors.readings(observation), self.sensors.fields
        values = (
            (readings[at], fields[at].labels) if at >= 0 else (math.nan, ()) for at in self.fields
        )
        return [labels[int(x)] if labels and x == x else x for x, labels in values]


def own_binding(rules: Rules) -> Binding:
    other = OTHER
    while other in rules.labels:
        other = f"({other})"
    observations = rules.observations or ((NO_LABELS,) if rules.fields else (*rules.labels, other))
    sensors = Sensors(rules.fields, rules.grid) if rules.fields else None
    places = range(len(rules.outputs or rules.actions))
    return Binding(rules.actions or (NO_CHOICES,), rules.outputs, observations, sensors, places)


def binding_to(rules: Rules, fields_read: Collection[str], spec: Spec) -> Binding:
    """By name where both sides have names of their own, and else by position."""
    outputs = spec.outputs if rules.outputs else ()
    places = _output_places(rules.outputs, spec) if rules.outputs else _action_places(rules, spec)
    binding = Binding(spec.actions, outputs, spec.observations, None, places)
    if spec.sensors is not None and (rules.fields or not rules.labels):  # then no grid is needed
        fields = field_places(rules.fields, spec.sensors.fields)
        for field, place in zip(rules.fields, fields, strict=True):
            if place < 0 and field.name in fields_read:
                names = [each.name for each in spec.sensors.fields]
                raise InputError(
                    f"the rules read {field.name!r}, one of {len(fields):,} fields, and the "
                    f"environment has {named(names)}.{did_you_mean(field.name, names)} env.fields "
                    "names an environment's fields"
                )
        return dataclasses.replace(binding, sensors=spec.sensors, fields=fields)
    if rules.grid is None and len(rules.fields) > 1:  # one field reads the label itself
        raise InputError("the rules read fields, but the environment shows only labels")
    return dataclasses.replace(binding, labels=_labels(rules, spec))


def _labels(rules: Rules, spec: Spec) -> dict[str, str] | None:
    if rules.observations is None:
        for label in set(rules.labels).difference(spec.observations):
            raise InputError(
                f"the rules see {label!r}, and the environment shows {named(spec.observations)}."
                + did_you_mean(label, spec.observations)
            )
        return None
    places = label_places(spec.observations, rules.observations)
    pairs = [*zip(spec.observations, places, strict=True)]
    if unknown := [label for label, place in pairs if place < 0]:
        raise InputError(f"the environment shows {named(unknown)}, which `observations` lacks")
    return {label: rules.observations[place] for label, place in pairs}


def _action_places(rules: Rules, spec: Spec) -> list[int]:
    if spec.takes_only_numbers:
        name, low, high, _ = spec.outputs[0]
        raise InputError(
            "the environment's actions are numbers, so the rules need outputs, as in "
            f"`output {name} from {low:g} to {high:g}`"
        )
    if -1 in (places := label_places(rules.actions, spec.actions)):
        raise InputError(
            f"the rules have the actions {named(rules.actions)}, and the environment has "
            f"{named(spec.actions)}. env.actions names a simulator's actions"
        )
    return places


def _output_places(outputs: Sequence[Output], spec: Spec) -> list[int]:
    own, theirs = ([output.name for output in side] for side in (outputs, spec.outputs))
    places = label_places(own, theirs, unnamed=UNNAMED_OUTPUT)
    if sorted(places) != [*range(len(theirs))]:
        offered = f"the outputs {named(theirs)}" if theirs else f"the actions {named(spec.actions)}"
        raise InputError(f"the rules set {named(own)}, and the environment has {offered}")
    if spec.masked:
        raise InputError(
            "outputs cannot obey an action mask: use `actions`, or set env.masks=false"
        )
    for output, (_, low, high, is_whole) in zip(
        outputs, map(spec.outputs.__getitem__, places), strict=True
    ):
        is_inside = low - SLACK * abs(low) <= output.low and output.high <= high + SLACK * abs(high)
        if not is_inside or is_whole > output.is_whole:
            takes = f"from {low:g} to {high:g}{' whole' * is_whole}"
            raise InputError(f"the output {output.name!r} should be {takes}, or within that")
    return places
