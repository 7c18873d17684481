"""The one error that bad input raises, and the note on an error that is a simulator's own."""

import difflib
from collections.abc import Iterable

from phimdp_jax.support.escaping import printable


class InputError(ValueError):
    """The user's input is at fault. The message names the cause; the CLI exits with status 2."""


class TooLarge(InputError):
    """An agent's tables would pass their limit."""


class QuotingError(InputError):
    """It quotes a line of a file, so its message has several lines."""


class QuotingWarning(UserWarning):
    """Likewise."""


class WorkerDied(ChildProcessError):
    """It is noticed while another simulator steps, which is not to blame."""


BY_SIMULATOR = "The environment raised this in"


def blame_simulator(error: Exception, where: str, step: int | None = None) -> None:
    """Add a note, so that the error keeps its own type and traceback."""
    if not isinstance(error, WorkerDied):
        at = "" if step is None else f", at step {step:,}"
        error.add_note(f"{BY_SIMULATOR} {where}{at}.")


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}.{hint} Choices: {', '.join(choices) or 'none'}.")


def for_terminal(message: object) -> str:
    """Of an error or a warning. Only one that quotes a line may break into several."""
    is_quoting = isinstance(message, QuotingError | QuotingWarning)
    return "\n".join(map(printable, str(message).split("\n", -1 if is_quoting else 0)))
