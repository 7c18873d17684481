"""The diagram of a controller that was written as rules."""

import textwrap
from collections.abc import Sequence
from typing import cast

from phimdp_jax.controllers.boxes import (
    ACTION_COLOURS,
    START,
    TEST_COLOUR,
    TEST_LINE,
    Arrow,
    Box,
    Diagram,
)
from phimdp_jax.controllers.wording import counted
from phimdp_jax.rules import tree
from phimdp_jax.rules.printer import head_lines, outcome_text, text_of
from phimdp_jax.rules.spelling import label_text
from phimdp_jax.rules.tree import Line, Rules


def rules_diagram(rules: Rules, most: float) -> Diagram:
    """Of at most `most` states, or lines if there are no states."""
    has_states = rules.states[0].name is not None
    size = len(rules.states if has_states else [*tree.flattened(rules.states[0].do)])
    diagram = (_machine if has_states else _chain)(rules, int(min(size, most)))
    if size > most:
        rest = counted(size - int(most), "state" if has_states else "line")
        diagram.notes.append(f"Left out: the last {rest}.")
    if head := head_lines(rules):
        diagram.boxes["guards"] = Box(
            [part for line in head for part in _wrapped(line)], TEST_COLOUR
        )
    return diagram


def _machine(rules: Rules, most: int) -> Diagram:
    states = rules.states[:most]
    names = {state.name: f"s{at}" for at, state in enumerate(states)}
    boxes, arrows = {START: Box(["start"])}, list[Arrow]()

    def add_arrows(tail: str, own: str, lines: Sequence[Line]) -> None:
        moves, labels = [*tree.flattened(lines)], dict[str | None, list[str]]()
        for number, (when, move) in enumerate(moves, 1):
            text = "otherwise" * (len(moves) > 1) if when is None else text_of(when)
            text = f"{number}. {text}" if when and sum(bool(x) for x, _ in moves) > 1 else text
            target = cast(tree.Go, move).state
            labels.setdefault(own if target is None else names.get(target), []).extend(
                _wrapped(text)
            )
        if tail == START and all(when is not None for when, _ in moves):
            labels.setdefault(own, []).extend(["otherwise"] * bool(moves))
        arrows.extend(Arrow(tail, head, text) for head, text in labels.items() if head)

    add_arrows(START, "s0", rules.start or ())
    for state in states:
        name = names[state.name]
        boxes[name] = _doing(rules, state.do[0].outcome, f"{label_text(state.name or '')}: ")
        add_arrows(name, name, state.moves)
    about = (
        f"A machine of {counted(len(rules.states), 'state')}. The first arrow that holds is taken."
    )
    return Diagram(boxes, arrows, [about])


def _chain(rules: Rules, most: int) -> Diagram:
    lines = [*tree.flattened(rules.states[0].do)]
    boxes, arrows, asked = dict[str, Box](), list[Arrow](), None
    for at, (when, outcome) in enumerate(lines[:most]):
        boxes[f"a{at}"] = _doing(rules, outcome)
        if asked:
            arrows.append(Arrow(asked, f"a{at}" if when is None else f"n{at}", ["no"]))
        if when is None:
            break
        boxes[asked := f"n{at}"] = Box(_wrapped(text_of(when)), TEST_COLOUR)
        arrows.append(Arrow(asked, f"a{at}", ["yes"]))
    else:
        boxes["rest"] = Box(["…" if len(lines) > most else "as before"])
        arrows.append(Arrow(asked or "", "rest", ["no"]))
    return Diagram(boxes, arrows, ["Rules that choose the action at each step."])


def _doing(rules: Rules, outcome: tree.Outcome, prefix: str = "") -> Box:
    action = rules.actions.index(outcome.actions[0]) if isinstance(outcome, tree.Pick) else 0
    colour = ACTION_COLOURS[action % len(ACTION_COLOURS)]
    return Box(_wrapped(prefix + outcome_text(rules, outcome)), colour)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, TEST_LINE, break_on_hyphens=False)
