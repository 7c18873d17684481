"""`phimdp export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from phimdp_jax.cli.controller_argument import ControllerPath, load, note
from phimdp_jax.support.new_files import write_new


def command(
    path: ControllerPath,
    to: Annotated[str, typer.Option(metavar="python|c|dot|rules", help="The language to write.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new file. In C, NAME.h has NAME_act and so on."),
    ] = None,
    single: Annotated[
        bool, typer.Option("--float", help="In C, use single precision, as small chips do.")
    ] = False,
) -> None:
    """Write a controller as a Python module, a C header, a Graphviz graph or whole rules."""
    controller = load(path)
    if controller.fallbacks is not None and to in ("python", "c"):
        call = "act(state, mask)" if to == "python" else "NAME_act_masked(state, mask)"
        note(f"It was learned under action masks. To obey them, call {call}.")
    if out is None:
        # Source files are UTF-8, whatever the terminal's encoding.
        sys.stdout.buffer.write(controller.export(to, single=single).encode())
    else:
        write_new(out, controller.export(to, name=out.stem, single=single))
        note(f"The export is in {out}.")
