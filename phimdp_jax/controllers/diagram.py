"""The diagram of a learned controller: its machine, its context tree or its tree of tests."""

import dataclasses
import math
import textwrap

import numpy as np

from phimdp_jax.controllers.boxes import (
    ACTION_COLOURS,
    REST,
    START,
    TEST_COLOUR,
    TEST_LINE,
    Arrow,
    Box,
    Diagram,
)
from phimdp_jax.controllers.conditions import Conditions
from phimdp_jax.controllers.machine import Context, Machine, own_moves
from phimdp_jax.controllers.rules import about_omissions, omissions, script_of, shown_scope
from phimdp_jax.controllers.rules_diagram import rules_diagram
from phimdp_jax.controllers.translation import is_reflex
from phimdp_jax.controllers.usage import Scope, scope_of
from phimdp_jax.controllers.wording import (
    THIN_EVIDENCE,
    Branch,
    action_label,
    branches,
    counted,
    events,
    percent,
)
from phimdp_jax.core.senses import Fork, Senses
from phimdp_jax.rules.printer import text_of
from phimdp_jax.rules.spelling import name_text
from phimdp_jax.support.escaping import quoted

# Past these a reader can no longer follow the arrows, or find a leaf.
MOST_STATES, MOST_ARROWS, MOST_LEAVES = 30, 90, 48
MOST_LINES = 3  # on one arrow
SHORT_LINE = 14  # characters: labels as short as this together share a line
MOST_EVENTS = 6  # in one node of a tree


def diagram_of(controller: Machine, everything: bool = False) -> Diagram:
    """The context tree if there is one, and otherwise the machine, cut down to a readable size."""
    if script := script_of(controller):
        return rules_diagram(script.rules, MOST_STATES)
    if controller.senses is not None and is_reflex(controller):
        return _reflex(controller, controller.senses)
    scope = shown_scope(controller, everything)
    if controller.contexts is None:
        diagram = _machine(controller, scope, MOST_STATES, MOST_ARROWS, MOST_LINES)
    else:
        diagram = _tree(controller, controller.contexts, scope)
    if any(box.is_thin for box in diagram.boxes.values()):
        by_count = f"rests on fewer than {THIN_EVIDENCE} steps"
        why = by_count if controller.is_shown is None else "is not shown to be best"
        diagram.notes.append(f"An unfilled action {why}.")
    lacks_moves = controller.contexts is None and not scope.moves.all()
    diagram.notes.extend(
        [] if everything else about_omissions(omissions(controller, scope, lacks_moves))
    )
    return _with_stand_ins(controller, diagram)


def whole_machine(controller: Machine) -> Diagram:
    """Every state and move that happens, however many there are."""
    if script := script_of(controller):
        return rules_diagram(script.rules, math.inf)
    if controller.senses is not None and is_reflex(controller):
        return _reflex(controller, controller.senses)
    machine = dataclasses.replace(controller, contexts=None)
    scope = scope_of(machine)
    diagram = _machine(machine, scope, controller.num_states, scope.moves.size * 2, math.inf)
    diagram.notes.extend(about_omissions(omissions(machine, scope, not scope.moves.all())))
    return _with_stand_ins(controller, diagram)


def _with_stand_ins(controller: Machine, diagram: Diagram) -> Diagram:
    if controller.senses is not None and (stand_ins := Conditions(controller).stand_ins):
        lines = [f"{name_text(name)} = {text_of(value)}" for name, value in stand_ins]
        diagram.boxes["gaps"] = Box(["if missing:", *lines], TEST_COLOUR)
    return diagram


def _machine(
    controller: Machine, scope: Scope, most_states: int, most_arrows: int, most_lines: float
) -> Diagram:
    states, targets = _busiest(controller, scope, most_states), own_moves(controller)
    boxes = {START: Box(["start"])} | {f"s{s}": _state_box(controller, scope, s) for s in states}
    notes = [
        f"A machine of {counted(controller.num_states, 'state')}. A box names its action"
        + " and its share of the time" * (scope.shares is not None)
        + ", and an arrow what is then seen."
    ]
    place = np.full(controller.num_states, -1)  # -1 stands for all the states that are not drawn
    place[states] = states
    if rest := len(scope.states) - len(states):
        boxes[REST] = Box([f"{rest:,} other", f"state{'s' * (rest != 1)}"])
    # With no evidence most moves never happen, and naming them all would bury the rest.
    most_labels = most_lines if controller.usage is not None or most_lines == math.inf else 1

    def arrows_from(tail: str, found: list[Branch]) -> list[Arrow]:
        heads = (f"s{branch.target}" if branch.target >= 0 else REST for branch in found)
        lines = (_arrow_lines(branch, len(found) == 1, most_lines) for branch in found)
        return [Arrow(tail, *rest) for rest in zip(heads, lines, strict=True)]

    opening = branches(controller, place[controller.start], scope.starts, most_labels)
    arrows, traffic = arrows_from(START, opening), [math.inf] * len(opening)
    for state in states:
        found = branches(controller, place[targets[state]], scope.moves[state], most_labels)
        arrows += arrows_from(f"s{state}", found)
        counts = scope.moves[state] if controller.usage is None else controller.usage.moves[state]
        traffic += [counts[branch.percepts].sum() for branch in found]
    if len(arrows) > most_arrows:
        notes.append(f"Left out: the {counted(len(arrows) - most_arrows, 'rarest arrow')}.")
        arrows = [arrows[index] for index in _largest(np.array(traffic), most_arrows)]
    return Diagram(boxes, arrows, notes)


def _reflex(controller: Machine, senses: Senses) -> Diagram:
    boxes, arrows, tests = dict[str, Box](), list[Arrow](), Conditions(controller)

    def add(node: Fork | int) -> str:
        name = f"n{len(boxes)}"
        if isinstance(node, Fork):
            asked = text_of(tests.passes(node.test))
            boxes[name] = Box(textwrap.wrap(asked, TEST_LINE), TEST_COLOUR)
            arrows.append(Arrow(name, add(node.yes), ["yes"]))
            arrows.append(Arrow(name, add(node.no), ["no"]))
        else:
            colour = ACTION_COLOURS[node % len(ACTION_COLOURS)]
            boxes[name] = Box([f"do {quoted(controller.actions[node])}"], colour)
        return name

    add(senses.changed(lambda symbol: int(controller.policy[controller.start[symbol]])).tree)
    notes = ["A tree of tests, which chooses the action at each step."]
    return _with_stand_ins(controller, Diagram(boxes, arrows, notes))


def _state_box(controller: Machine, scope: Scope, state: int) -> Box:
    lines = [f"{state}: do {action_label(controller, state)}"]
    lines += [] if scope.shares is None else [percent(scope.shares[state])]
    if (usage := controller.usage) is not None and usage.ends[state]:
        lines.append("may end" if usage.moves[state].any() else "ends")
    return _action_box(controller, state, lines)


def _action_box(controller: Machine, state: int, lines: list[str]) -> Box:
    colour = ACTION_COLOURS[controller.policy[state] % len(ACTION_COLOURS)]
    is_thin = controller.support is not None and controller.support[state] < THIN_EVIDENCE
    is_thin = is_thin if controller.is_shown is None else not controller.is_shown[state]
    return Box(lines, colour, bool(is_thin))


def _arrow_lines(branch: Branch, is_alone: bool, most: float) -> list[str]:
    if branch.is_default:
        return ["anything" if is_alone else "otherwise"]
    if len(joined := ", ".join(branch.labels)) <= SHORT_LINE:
        return [joined]
    if len(branch.labels) <= most:
        return branch.labels
    return [*branch.labels[: int(most) - 1], f"and {len(branch.labels) - int(most) + 1:,} more"]


def _tree(controller: Machine, contexts: tuple[Context, ...], scope: Scope) -> Diagram:
    leaves = sorted(_busiest(controller, scope, MOST_LEAVES), key=contexts.__getitem__)
    boxes, arrows = {"now": Box(["now"])}, []
    stack = [("now", 0, leaves)]
    while stack:
        parent, depth, below = stack.pop()
        groups: dict[tuple[str, int], list[int]] = {}
        for state in below:
            if len(contexts[state]) > depth:
                groups.setdefault(contexts[state][depth], []).append(state)
            else:
                boxes[f"s{state}"] = _leaf_box(controller, scope, state)
                arrows.append(Arrow(parent, f"s{state}", []))
        for group in groups.values():
            # The events up to the next fork share a node. A sorted group's ends differ first.
            pairs = zip(contexts[group[0]], contexts[group[-1]], strict=False)
            forks = (level for level, (one, other) in enumerate(pairs) if one != other)
            end, name = next(forks, len(contexts[group[0]])), f"n{len(boxes)}"
            lines = events(controller, contexts[group[0]][depth:end])
            if len(lines) > MOST_EVENTS:
                lines[MOST_EVENTS - 1 :] = [f"and {len(lines) - MOST_EVENTS + 1:,} more"]
            boxes[name] = Box(lines)
            arrows.append(Arrow(parent, name, []))
            stack.append((name, end, group))
    notes = [
        f"A context tree of {counted(len(contexts), 'state')}. Read from the left and downwards, "
        "back in time, to the action to take"
        + (" and its share of the time." if scope.shares is not None else ".")
    ]
    if rest := len(scope.states) - len(leaves):
        notes.append(f"Left out: the {counted(rest, 'least used state')}.")
    return Diagram(boxes, arrows, notes, is_tree=True)


def _leaf_box(controller: Machine, scope: Scope, state: int) -> Box:
    text = f"do {action_label(controller, state)}"
    if scope.shares is not None:
        text += f" ({percent(scope.shares[state])})"
    elif controller.support is not None:
        text += f" ({counted(int(controller.support[state]), 'step')})"
    return _action_box(controller, state, [text])


def _busiest(controller: Machine, scope: Scope, most: int) -> list[int]:
    """The `most` states with the largest share, or else with most evidence, or else the first."""
    known = (scope.shares, controller.support, np.zeros(controller.num_states))
    weights = next(weights for weights in known if weights is not None)
    return scope.states[_largest(weights[scope.states], most)].tolist()


def _largest(weights: np.ndarray, most: int) -> np.ndarray:
    """The positions of the `most` largest weights, ascending."""
    return np.sort(np.argsort(-weights, kind="stable")[:most])
