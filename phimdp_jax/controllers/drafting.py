"""Completes a few lines of rules with the declarations that a problem gives them."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from phimdp_jax.controllers.fallbacks import typical
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.sensing import UNREAD
from phimdp_jax.controllers.translation import declared
from phimdp_jax.core.spec import Output, Spec
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.tree import OWN, VERSION, Name, Number, Op, Rules, State, walk

MOST_LABELS = 256  # of a field of text: past the commonest so many, it holds names or ids


def drafted(spec: Spec, readings: np.ndarray, lines: Iterable[str]) -> Rules:
    """A gauge that they read has the median of its `readings` [M, D] as its stand-in.

    One that is an action's own has none: if it is missing, that action comes last.
    """
    heading = Rules((State(None, ()),), spec.actions)
    if spec.takes_only_numbers:
        heading = dataclasses.replace(heading, actions=(), outputs=tuple(map(_tidy, spec.outputs)))
    if spec.sensors is None:
        heading = dataclasses.replace(heading, observations=spec.observations)
    else:
        fields = (x._replace(labels=x.labels[:MOST_LABELS]) for x in declared(spec.sensors.fields))
        heading = dataclasses.replace(heading, fields=tuple(fields))
    text = "\n".join([*rules_lines(heading), *lines])
    rules = Script.of_text(text, "a draft", needs_do=False, warns=False).rules
    read = Script(rules, watched=tuple(name for name, _ in rules.lets)).program.fields_read
    nodes = (node for each in rules.expressions() for node in walk(each))
    owned = {x for node in nodes if isinstance(node, Op) and node.name == OWN for x in node.args}
    return dataclasses.replace(
        rules,
        fields=tuple(
            x._replace(labels=(UNREAD,)) if x.labels and at not in read else x
            for at, x in enumerate(rules.fields)
        ),
        stand_ins=tuple(
            (rules.fields[at].name, Number(typical(readings[:, at])))
            for at in read
            if not rules.fields[at].labels and Name(rules.fields[at].name) not in owned
        ),
    )


def _tidy(output: Output) -> Output:
    """A space's bounds are often in single precision, which makes 0.4 into 0.4000000059604645."""
    low, high = (float(str(np.float32(x))) if float(np.float32(x)) == x else x for x in output[1:3])
    return output if output.is_whole else output._replace(low=low, high=high)


def as_text(rules: Rules) -> str:
    return "\n".join([f"version {VERSION}", *rules_lines(rules), ""])
