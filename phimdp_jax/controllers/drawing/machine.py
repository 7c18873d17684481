"""A state machine under its own policy: a diagram if it is small, and otherwise a table."""

import numpy as np

from phimdp_jax.controllers.drawing.canvas import FAINT, ROW, Canvas, counted, shortened, text_width
from phimdp_jax.controllers.drawing.diagram import draw_diagram
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.rules import percept_labels

DIAGRAM_STATES, DIAGRAM_ARROWS = 12, 26  # past these, arrows cannot be followed
PANEL_ROWS, MOST_COLUMNS, TABLE_WIDTH = 48, 24, 15.0
COLUMN = 0.42


def draw_machine(canvas: Canvas, controller: Machine) -> list[str]:
    """Draw the states that the policy reaches, and return the notes that go with them."""
    moves = controller.next_state[np.arange(controller.num_states), controller.policy]
    states = _depth_first(controller.start, moves)
    notes = [f"A machine of {counted(controller.num_states, 'state')}, under its own policy."]
    small = len(states) <= DIAGRAM_STATES
    if small and sum(len(set(moves[state])) for state in states) <= DIAGRAM_ARROWS:
        draw_diagram(canvas, controller, states, moves)
        notes.append("A state names its action, and an arrow what is then observed.")
    else:
        notes += _draw_table(canvas, controller, sorted(states), moves)
    if unreached := controller.num_states - len(states):
        notes.append(f"Left out: {counted(unreached, 'state')} that the policy never reaches.")
    return notes


def _depth_first(start: np.ndarray, moves: np.ndarray) -> list[int]:
    """The reachable states, in an order that tends to put a state beside its successor."""
    order: dict[int, None] = {}
    stack = start[::-1].tolist()
    while stack:
        if (state := stack.pop()) not in order:
            order[state] = None
            stack += np.unique(moves[state])[::-1].tolist()
    return list(order)


def _draw_table(
    canvas: Canvas, controller: Machine, states: list[int], moves: np.ndarray
) -> list[str]:
    """A row per state, and a column per set of percepts that all states treat alike."""
    alike: dict[bytes, list[int]] = {}
    for percept, column in enumerate(moves[states].T):
        alike.setdefault(column.tobytes(), []).append(percept)
    columns = list(alike.values())[:MOST_COLUMNS]
    action_x = 0.6
    evidence_x = action_x + 0.2 + max(map(text_width, {canvas.action(s) for s in states}))
    most_evidence = canvas.evidence(canvas.best_supported(states, 1)[0])
    moves_x = evidence_x + text_width(most_evidence) + COLUMN * 0.8
    width = moves_x + COLUMN * len(columns) + 0.3
    shown = canvas.best_supported(states, PANEL_ROWS * max(1, int(TABLE_WIDTH / width)))

    for panel, rows in enumerate(np.array_split(shown, -(-len(shown) // PANEL_ROWS))):
        left = panel * width
        xs = left + moves_x + COLUMN * np.arange(len(columns))
        canvas.text(left + action_x - 0.2, -ROW, "state", "right", color=FAINT)
        canvas.text(left + action_x, -ROW, "action", color=FAINT)
        for x, percepts in zip(xs, columns, strict=True):
            heading = shortened(", ".join(percept_labels(controller, np.array(percepts))), 36)
            canvas.text(x, -ROW * 0.7, heading, rotation=45, rotation_mode="anchor", va="baseline")
            canvas.cover(x, -ROW - 0.75 * text_width(heading))
        for row, state in enumerate(rows):
            name = f"{'▸ ' * (state in controller.start)}{state}"
            canvas.text(left + action_x - 0.2, ROW * row, name, "right")
            canvas.chip(left + action_x, ROW * row, state, canvas.action(state))
            canvas.text(left + evidence_x, ROW * row, canvas.evidence(state), color=FAINT)
            for x, percepts in zip(xs, columns, strict=True):
                target = moves[state, percepts[0]]
                canvas.chip(x, ROW * row, target, str(target), "center")

    notes = ["Under each observation is the next state, in its action's colour. ▸ marks a start."]
    if len(shown) < len(states):
        which = "" if controller.support is None else " with least evidence"
        notes.append(f"Left out: {counted(len(states) - len(shown), 'state')}{which}.")
    if len(columns) < len(alike):
        notes.append(f"Left out: {counted(len(alike) - len(columns), 'column')} of observations.")
    return notes
