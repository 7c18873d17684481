"""Pictures of controllers."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from phimdp_jax.controllers.drawing.canvas import Canvas, render
from phimdp_jax.controllers.drawing.machine import draw_machine
from phimdp_jax.controllers.drawing.tree import draw_tree
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError

FORMATS = ("png", "svg", "pdf")


def draw_controller(controller: Machine) -> Figure:
    """The context tree if there is one, and otherwise the machine under its own policy."""
    canvas = Canvas(controller)
    if controller.contexts is None:
        notes = draw_machine(canvas, controller)
    else:
        notes = draw_tree(canvas, controller, controller.contexts)
    return canvas.finish(notes)


def save_drawing(controller: Machine, path: str | os.PathLike[str]) -> None:
    """Draw to a new file, in the format that its name ends with."""
    file_format = Path(path).suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise InputError(f"{path}: the name of a drawing should end in .png, .svg or .pdf")
    if os.path.lexists(path):
        raise InputError(f"{path} already exists")
    image = render(draw_controller(controller), file_format)
    try:
        write_atomically(path, image)
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None
