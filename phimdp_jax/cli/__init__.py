"""The `phimdp` command: parse, call the library, print. JAX is imported only once it is needed."""

import atexit
import gc
import os
import re
import signal
import sys
import traceback
import warnings
from importlib import metadata
from typing import Annotated, NoReturn

import typer

from phimdp_jax.cli import (
    describe,
    evaluate,
    example,
    export,
    fit,
    listing,
    options,
    report,
    run,
    runtime,
    show,
    sweep,
    tune,
)
from phimdp_jax.support.errors import BY_SIMULATOR, InputError, QuotingWarning, for_terminal

app = typer.Typer(
    cls=options.NoRepeatedFlags,
    help="Learn a small controller for a partially observable problem.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
COMMANDS = {
    "run": run,
    "fit": fit,
    "tune": tune,
    "sweep": sweep,
    "report": report,
    "show": show,
    "eval": evaluate,
    "export": export,
    "describe": describe,
    "list": listing,
    "example": example,
}
for _name, _module in COMMANDS.items():  # the list of commands would otherwise cut summaries short
    app.command(_name, short_help=_module.command.__doc__)(_module.command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"phimdp-jax {metadata.version('phimdp-jax')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Importing and tracing make a million lasting objects; scanning them would take a second.
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)
    # Every core already has seeds to learn, and idle BLAS threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page must not crash on a label
            stream.reconfigure(errors="backslashreplace")
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # a simulator's programs would inherit it
        signal.signal(signal.SIGINT, lambda *_: None)
    warnings.formatwarning = _plain_warning
    try:
        app(prog_name="phimdp")
    except InputError as error:
        _exit(error, 2)
    except OSError as error:
        if _is_foreign(error):
            raise
        _exit(error, 1)


def _plain_warning(message: object, *_: object, **__: object) -> str:
    if not isinstance(message, QuotingWarning):  # Gymnasium colours its own
        message = re.sub(r"\x1b\[[\d;]*m(WARN: )?", "", str(message))
    return f"warning: {for_terminal(message)}\n"


def _is_foreign(error: OSError) -> bool:
    """Whether a simulator or a plugin raised it, whose author will want the traceback."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    in_plugin = any(f.f_globals.get("__name__", "").startswith("phimdp_plugins") for f in frames)
    return in_plugin or any(n.startswith(BY_SIMULATOR) for n in getattr(error, "__notes__", ()))


def _exit(error: Exception, status: int) -> NoReturn:
    runtime.print_with_notes(f"error: {for_terminal(error)}", error)
    sys.exit(status)
