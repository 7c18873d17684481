"""`phimdp show`."""

from pathlib import Path
from typing import Annotated

import typer

from phimdp_jax.support.escaping import printable


def command(
    path: Annotated[Path, typer.Argument(metavar="CONTROLLER", help="A controller file.")],
    image: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it to a .png, .svg or .pdf file.")
    ] = None,
    minimize: Annotated[
        bool, typer.Option("--minimize", help="Show the smallest controller that acts the same.")
    ] = False,
    every_state: Annotated[
        bool, typer.Option("--all", help="Include the states that have no evidence.")
    ] = False,
) -> None:
    """Print a controller as rules, or draw it."""
    from phimdp_jax.controllers.controller import Controller
    from phimdp_jax.controllers.rules import rules

    controller = Controller.load(path)
    if minimize:
        controller = controller.minimized()
    if image is not None:
        from phimdp_jax.controllers.drawing import save_drawing

        save_drawing(controller, image)
    print(f"{controller.num_states:,} state{'s' * (controller.num_states != 1)}")
    print("\n".join(rules(controller, every_state=every_state)))
    if image is not None:
        print(printable(f"The drawing is in {image}."))
