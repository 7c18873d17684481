"""A controller in a notebook: its picture, and a table of its states."""

import numpy as np

from phimdp_jax.controllers.descriptions import describe_states
from phimdp_jax.controllers.drawing import draw_controller
from phimdp_jax.controllers.drawing.canvas import render
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.rules import rules, script_of, shown_scope
from phimdp_jax.controllers.wording import action_label, counted, percent
from phimdp_jax.support import markup

MOST_ROWS = 30  # about a screen


def controller_html(controller: Machine) -> str:
    # As an SVG image, labels use the browser's fonts and can run no script.
    picture = markup.image(render(draw_controller(controller), "svg"), "svg+xml", "The controller")
    if script_of(controller):
        return markup.view(picture, markup.preformatted(rules(controller)))
    scope = shown_scope(controller)
    described, states = describe_states(controller, scope), scope.states
    columns = {
        "state": str,
        "after it": lambda state: described[state] or "did anything",
        "do": lambda state: action_label(controller, state),
    }
    if (shares := scope.shares) is not None:
        states = states[np.argsort(-shares[states], kind="stable")]
        columns["share of the time"] = lambda state: percent(shares[state])
    if (support := controller.support) is not None:
        columns["steps tried"] = lambda state: f"{support[state]:,}"
    rows = [[cell(state) for cell in columns.values()] for state in states[:MOST_ROWS].tolist()]
    rest = len(states) - len(rows)
    notes = [f"`print` also lists the other {counted(rest, 'state')}."] if rest else []
    return markup.view(picture, markup.table([list(columns), *rows]), *map(markup.paragraph, notes))
