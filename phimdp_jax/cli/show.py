"""`phimdp show`."""

from pathlib import Path
from typing import Annotated

import typer

from phimdp_jax.cli.controller_argument import ControllerPath, load, note
from phimdp_jax.support.errors import InputError


def command(
    path: ControllerPath,
    image: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it to a .png, .svg or .pdf file.")
    ] = None,
    no_caption: Annotated[
        bool, typer.Option("--no-caption", help="Leave the caption out of the drawing.")
    ] = False,
    minimize: Annotated[
        bool, typer.Option("--minimize", help="Show the smallest controller that acts the same.")
    ] = False,
    every_state: Annotated[
        bool, typer.Option("--all", help="Include the states and moves that never came up.")
    ] = False,
) -> None:
    """Print a controller as rules, or draw it."""
    from phimdp_jax.controllers.rules import rules

    if no_caption and image is None:
        raise InputError("--no-caption: only a drawing has a caption, so give --image FILE")
    controller = load(path)
    if minimize:
        controller = controller.minimized()
    if image is not None:
        from phimdp_jax.controllers.drawing import save_drawing

        save_drawing(controller, image, caption=not no_caption, everything=every_state)
    print("\n".join(rules(controller, every_state=every_state)))
    if image is not None:
        note(f"The drawing is in {image}.")
