"""The phrases that rules, tables and pictures share. A verb says what kind of item a label is."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.conditions import Conditions
from phimdp_jax.controllers.machine import ACTION, OBSERVATION, REWARD, Machine
from phimdp_jax.rules.printer import text_of
from phimdp_jax.rules.spelling import number_text
from phimdp_jax.rules.tree import Number
from phimdp_jax.support.escaping import printable, quoted

ANYTHING = "anything"  # the label of a branch, where nothing is observed
THIN_EVIDENCE = 30
"""A rule that rests on fewer steps than this is marked."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float) -> str:
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 0.9995 else f"{share:.0%}"


def action_label(controller: Machine, state: int) -> str:
    return quoted(controller.actions[controller.policy[state]])


def event(controller: Machine, kind: str, index: int) -> str:
    """One item of a history, such as `saw hear-left`. It is empty if nothing was observed."""
    if kind == OBSERVATION and controller.phrases is not None:
        return printable(controller.phrases[index])
    if kind == OBSERVATION and controller.senses is not None:
        return f"saw ({' or '.join(map(text_of, Conditions(controller).ways({index})))})"
    if kind == OBSERVATION:
        return f"saw {quoted(controller.observations[index])}"
    if kind == ACTION:
        return f"did {quoted(controller.actions[index])}"
    if kind == REWARD and controller.rewards is not None:
        return f"got {number_text(controller.rewards[index])}"
    return "started"


def events(controller: Machine, items: Iterable[tuple[str, int]]) -> list[str]:
    return [text for item in items if (text := event(controller, *item))]


class Branch(NamedTuple):
    """The percepts that lead from one place to the same state."""

    target: int
    percepts: np.ndarray
    labels: list[str]  # one for each observation, with the rewards if they matter
    is_default: bool  # it may go unnamed, as "otherwise"


def branches(
    controller: Machine, targets: np.ndarray, shown: np.ndarray, most_labels: float
) -> list[Branch]:
    """Group the `shown` [P] of the percepts by their `targets` [P], or of the observations [O].

    The widest branch is the default, and comes last, if it has more than `most_labels` labels.
    """
    levels, found = len(targets) // len(controller.observations), []
    for target in Counter(targets[shown].tolist()):
        chosen = shown & (targets == target)
        labels = _percept_labels(controller, chosen.reshape(-1, levels), shown.reshape(-1, levels))
        found.append(Branch(target, np.flatnonzero(chosen), labels, False))
    widths = [len(branch.labels) for branch in found]
    if widths and max(widths) > most_labels:
        found.append(found.pop(int(np.argmax(widths)))._replace(is_default=True))
    return found


def _percept_labels(controller: Machine, chosen: np.ndarray, shown: np.ndarray) -> list[str]:
    """Name the `chosen` [O, R], leaving out the reward where any of the `shown` would do."""
    endings = {}
    for observation in np.flatnonzero(chosen.any(1)).tolist():
        endings[observation] = ""
        if controller.rewards and (chosen[observation] != shown[observation]).any():
            rewards = np.array(controller.rewards)[chosen[observation]]
            endings[observation] = " with reward " + "/".join(map(number_text, rewards))
    if (phrases := controller.phrases) is not None:
        texts = (printable(phrases[seen]) + end for seen, end in endings.items())
        return [text.removeprefix(" with ") or ANYTHING for text in texts]
    if controller.senses is None:
        return [quoted(controller.observations[seen]) + end for seen, end in endings.items()]
    tests = Conditions(controller)
    return [
        (ANYTHING if way == Number(1) else text_of(way)) + ending
        for ending in dict.fromkeys(endings.values())
        for way in tests.ways({symbol for symbol in endings if endings[symbol] == ending})
    ]
