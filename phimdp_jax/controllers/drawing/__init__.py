"""Pictures of controllers. Graphviz places the parts, and matplotlib paints them.

Graphviz is told only sizes, so a picture needs no system font and no label can become DOT.
"""

import os
from pathlib import Path

from matplotlib.figure import Figure

from phimdp_jax.controllers.diagram import diagram_of
from phimdp_jax.controllers.drawing.canvas import render
from phimdp_jax.controllers.drawing.episodes import draw_episode
from phimdp_jax.controllers.drawing.painting import paint
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.new_files import write_new

FORMATS = ("png", "svg", "pdf")


def draw_controller(controller: Machine, caption: bool = True, everything: bool = False) -> Figure:
    """The context tree if there is one, and otherwise the machine under its own policy.

    Rules with one state and an episode of their own are drawn at work.
    """
    if (script := script_of(controller)) and script.episode:
        return draw_episode(script.rules, script.episode, caption)
    diagram = diagram_of(controller, everything)
    return paint(diagram if caption else diagram._replace(notes=[]))


def save_drawing(
    controller: Machine,
    path: str | os.PathLike[str],
    caption: bool = True,
    everything: bool = False,
) -> None:
    """Draw to a new file, in the format that its name ends with."""
    file_format = Path(path).suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise InputError(f"{path}: the name of a drawing should end in .png, .svg or .pdf")
    write_new(path, render(draw_controller(controller, caption, everything), file_format))
