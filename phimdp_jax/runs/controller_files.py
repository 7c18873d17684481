"""A seed's controller in a run folder: its controller file, and its rules beside that."""

from pathlib import Path

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.exports import whole_text
from phimdp_jax.controllers.rules import rules, script_of
from phimdp_jax.controllers.storing import RULES
from phimdp_jax.runs.folder import controller_path
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.text import read_text

LARGEST_WHOLE = 200_000  # entries of a table: its whole rules may take a second, and megabytes


def store_controller(controller: Controller, folder: Path, seed: int) -> None:
    path = controller_path(folder, seed)
    path.with_suffix(RULES).unlink(missing_ok=True)  # so that a crash leaves no stale rules
    controller.save(path, overwrite=True)
    write_atomically(path.with_suffix(RULES), _text(controller))


def edited_rules(path: Path, controller: Controller) -> Path | None:
    """The rules beside a controller's file, if they are not the controller's."""
    beside = path.with_suffix(RULES)
    return beside if beside.is_file() and read_text(beside) != _text(controller) else None


def _text(controller: Controller) -> str:
    if script_of(controller) or controller.next_state.size <= LARGEST_WHOLE:
        return whole_text(controller)
    note = "# This controller is large, so these are only the rules that `phimdp show` prints."
    return "\n".join([note, *rules(controller), ""])
