"""A small machine as states on an ellipse, where no arrow has to cross a state."""

import numpy as np
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from phimdp_jax.controllers.drawing.canvas import FAINT, Canvas, shortened, text_width
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.rules import percept_labels

LABELS_PER_ARROW = 3
BEND = 0.25  # inches: keeps the arrows there and back apart
ALONG = np.linspace(0, 1, 101)[:, None]
LABEL_PLACES = (50, 42, 58, 34, 66, 26, 74, 18, 82)  # percent of an arrow, best first

Box = tuple[np.ndarray, np.ndarray]
"""A centre [2] and half a size [2]."""


def draw_diagram(canvas: Canvas, controller: Machine, states: list[int], moves: np.ndarray) -> None:
    """`moves` [S, P] holds the next states under the policy."""
    texts = {state: _state_text(canvas, controller, state) for state in states}
    widest = max(map(text_width, texts.values()))
    radius = max(1.1, len(states) * (0.25 + 0.13 * widest)) * (len(states) > 1)
    angles = np.pi + 2 * np.pi * np.arange(len(states)) / len(states)
    outward = dict(zip(states, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    boxes = {s: (outward[s] * radius * (1.45, 1), _half_size(texts[s]) + 0.08) for s in states}
    taken = list(boxes.values())
    for state in states:
        centre = boxes[state][0]
        canvas.chip(centre[0], centre[1], state, texts[state], "center")
        for target in np.unique(moves[state]):
            percepts = np.flatnonzero(moves[state] == target)
            label = _arrow_text(controller, percepts, moves[state])
            if target == state:
                curve = _loop(boxes[state], outward[state])
                places = [curve[50] + outward[state] * (_half_size(label) + 0.05)]
            else:
                curve = _arc(centre, boxes[target][0])
                places = [curve[percent] for percent in LABEL_PLACES]
            _arrow(canvas, curve[~_inside(curve, boxes[state]) & ~_inside(curve, boxes[target])])
            half = _half_size(label)
            place = min(places, key=lambda p: sum(_overlap((p, half), box) for box in taken))
            taken.append((place, half))
            backing = {"boxstyle": "square,pad=0.1", "fc": "white", "ec": "none"}
            canvas.text(place[0], place[1], label, "center", bbox=backing)


def _state_text(canvas: Canvas, controller: Machine, state: int) -> str:
    lines = [f"{state}: {canvas.action(state)}"]
    firsts = [controller.observations[o] for o in np.flatnonzero(controller.start == state)]
    if len(firsts) == len(controller.start):
        lines.append("▸ start")
    elif firsts:
        lines.append(shortened(f"▸ start on {', '.join(firsts)}"))
    return "\n".join(filter(None, [*lines, canvas.evidence(state)]))


def _arrow_text(controller: Machine, percepts: np.ndarray, targets: np.ndarray) -> str:
    if len(percepts) == len(targets):
        return "anything"
    labels = [shortened(label, 36) for label in percept_labels(controller, percepts)]
    if len(labels) >= LABELS_PER_ARROW and targets[percepts[0]] == np.bincount(targets).argmax():
        return "otherwise"
    if len(labels) > LABELS_PER_ARROW:
        labels[LABELS_PER_ARROW - 1 :] = [f"and {len(labels) - LABELS_PER_ARROW + 1} more"]
    return "\n".join(labels)


def _half_size(text: str) -> np.ndarray:
    return np.array([text_width(text), 0.15 * (text.count("\n") + 1)]) / 2


def _inside(points: np.ndarray, box: Box) -> np.ndarray:
    return (np.abs(points - box[0]) < box[1]).all(axis=1)


def _overlap(one: Box, other: Box) -> float:
    return float(np.maximum(one[1] + other[1] + 0.05 - np.abs(one[0] - other[0]), 0).prod())


def _arc(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """[101, 2]: a parabola that bends to its right."""
    way = end - start
    sideways = np.array([-way[1], way[0]]) / np.linalg.norm(way)
    return start + ALONG * way + 4 * BEND * ALONG * (1 - ALONG) * sideways


def _loop(box: Box, outward: np.ndarray) -> np.ndarray:
    """[101, 2]: a circle that starts and ends inside the box, and sticks out of its rim."""
    rim = box[0] + outward / np.max(np.abs(outward) / box[1])
    turn, sideways = 2 * np.pi * ALONG, np.array([-outward[1], outward[0]])
    return rim + 0.08 * outward + 0.17 * (np.sin(turn) * sideways - np.cos(turn) * outward)


def _arrow(canvas: Canvas, points: np.ndarray) -> None:
    for corner in (points.min(axis=0), points.max(axis=0)):
        canvas.cover(*corner)
    canvas.axes.add_patch(
        FancyArrowPatch(path=Path(points), arrowstyle="-|>", mutation_scale=11, color=FAINT, lw=0.9)
    )
