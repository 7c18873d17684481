"""Process-wide settings that suit a command, but that a library must not make."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator

import typer

from phimdp_jax.support.escaping import printable

WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=10000000"
"""Compiles a loop as one function if a turn touches under 10 MB; XLA's default is 1 kB.

Any other loop pays a dispatch per operation. XLA takes this option from the environment only.
"""
SETTINGS = {
    "jax_traceback_in_locations_limit": 0,  # only profilers read these
    "jax_cpu_enable_async_dispatch": False,  # each core has a thread of ours already
}


def configure_jax() -> None:
    """Make JAX a little faster than a library can. Users' own settings stand."""
    flags = os.environ.get("XLA_FLAGS", "")
    names_a_file = flags.strip()[:1] not in ("", "-")
    if not names_a_file and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {WHOLE_LOOPS}".strip()
    import jax

    for name, value in SETTINGS.items():
        if name.upper() not in os.environ:
            jax.config.update(name, value)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(printable(f"Note: {note}"), file=sys.stderr)


def print_with_notes(message: str, error: BaseException) -> None:
    """The message must be safe to print."""
    print(message, *map(printable, getattr(error, "__notes__", ())), sep="\n", file=sys.stderr)


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C says what was kept, and ends the command with status 130."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        nothing = "" if hasattr(interrupt, "__notes__") else " No results were stored."
        print_with_notes(f"Interrupted.{nothing}", interrupt)
        raise typer.Exit(130) from None
