"""The CONTROLLER argument of `show`, `eval` and `export`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from phimdp_jax.runs.choosing import choose_controller
from phimdp_jax.support.escaping import printable

if TYPE_CHECKING:
    from phimdp_jax.controllers.controller import Controller

ControllerPath = Annotated[
    Path,
    typer.Argument(
        metavar="CONTROLLER", help="A controller file, a .rules file, or a run folder for its best."
    ),
]


def load(path: Path) -> "Controller":
    from phimdp_jax.controllers.controller import Controller
    from phimdp_jax.runs.controller_files import edited_rules

    choice = choose_controller(path)
    controller = Controller.load(choice.path)
    if choice.reason is not None:
        note(choice.reason)
        if edited := edited_rules(choice.path, controller):
            note(f"The rules beside it differ from it, so {edited} is used.")
            return Controller.load(edited)
    return controller


def note(text: str) -> None:
    """Standard output may be JSON or source code, so remarks go to standard error."""
    print(printable(text), file=sys.stderr)
