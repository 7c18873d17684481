"""A context tree, from its root at the left to a row per leaf."""

import itertools

import numpy as np

from phimdp_jax.controllers.drawing.canvas import FAINT, ROW, Canvas, counted, shortened, text_width
from phimdp_jax.controllers.machine import ACTION, Context, Machine
from phimdp_jax.controllers.rules import symbol_label

MOST_LEAVES, MOST_LEVELS = 64, 16
GAP = 0.3  # between two levels
ROOT = "now"


def draw_tree(canvas: Canvas, controller: Machine, contexts: tuple[Context, ...]) -> list[str]:
    """Draw the leaves that have most evidence, and return the notes that go with them."""
    states, support = sorted(range(len(contexts)), key=contexts.__getitem__), controller.support
    known = [state for state in states if support is None or support[state]] or states
    leaves = canvas.best_supported(known, MOST_LEAVES)
    paths = [contexts[state][:MOST_LEVELS] for state in leaves]

    rows: dict[Context, list[int]] = {}
    for row, path in enumerate(paths):
        for depth in range(len(path) + 1):
            rows.setdefault(path[:depth], []).append(row)
    labels = {n: shortened(symbol_label(controller, *n[-1])) if n else ROOT for n in rows}
    widths = np.zeros(max(map(len, paths)) + 1)
    for node, label in labels.items():
        widths[len(node)] = max(widths[len(node)], text_width(label))
    lefts = [0, *itertools.accumulate(widths + GAP)]
    heights = {node: ROW * (under[0] + under[-1]) / 2 for node, under in rows.items()}

    def branch(parent: Context, x: float, y: float, style: str) -> None:
        start, fork = lefts[len(parent)] + text_width(labels[parent]), lefts[len(parent) + 1]
        xs = [start + 0.05, fork - GAP / 2, fork - GAP / 2, x]
        canvas.axes.plot(xs, [heights[parent]] * 2 + [y] * 2, style, color="#999999", lw=0.8)

    for node, label in labels.items():
        is_action = bool(node) and node[-1][0] == ACTION
        style = {"style": "italic", "color": FAINT} if is_action else {}
        canvas.text(lefts[len(node)], heights[node], label, "left", **style)
        if node:
            branch(node[:-1], lefts[len(node)] - 0.05, heights[node], "-")
    advice = lefts[-1] + 0.1
    evidence = advice + max(text_width(canvas.action(state)) for state in leaves) + 0.2
    for row, (state, path) in enumerate(zip(leaves, paths, strict=True)):
        branch(path, advice, ROW * row, ":")
        canvas.chip(advice, ROW * row, state, canvas.action(state))
        canvas.text(evidence, ROW * row, canvas.evidence(state), color=FAINT)

    notes = [
        f"A context tree of {counted(len(states), 'state')}. Read from the left, back in time;",
        "past actions are in italics, and the action to take ends each row.",
    ]
    if len(known) < len(states):
        notes.append(f"Left out: {counted(len(states) - len(known), 'state')} with no evidence.")
    if len(leaves) < len(known):
        note = f"Left out: {counted(len(known) - len(leaves), 'state')}"
        if support is not None:
            share = 1 - support[leaves].sum(dtype=float) / max(support.sum(dtype=float), 1)
            note += f" with least evidence, {share:.1%} of the steps"
        notes.append(f"{note}.")
    if any(len(contexts[state]) > MOST_LEVELS for state in leaves):
        notes.append(f"Left out: what states remember beyond {MOST_LEVELS} levels.")
    return notes
