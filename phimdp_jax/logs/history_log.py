"""The log of steps: a file or arrays, in which a row's reward follows that row's action."""

import csv
import io
import json
import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from phimdp_jax.core.spec import Spec
from phimdp_jax.logs.array_tables import table_in_memory
from phimdp_jax.logs.file_tables import table_in_file
from phimdp_jax.logs.log_steps import MAX_DECLARED_REWARDS, MAX_REWARD, Log, build_log
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.roles import ABOUT, Roles
from phimdp_jax.logs.table import Column
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import csv_cell, from_csv_cell

if TYPE_CHECKING:
    from phimdp_jax.core.history import History

FORMAT, VERSION = "phimdp-log", 1
_LONGEST_CELL = 30_000  # spreadsheets cut a cell at 32,767 characters


def write_history(spec: Spec, history: "History", path: str | os.PathLike[str]) -> None:
    """Write one seed's history so that `read_log` gives it back exactly."""
    steps = slice(int(history.length))

    def cells(labels: Any, indices: Any) -> list[str]:
        return np.array(list(labels), object)[np.asarray(indices, int)[steps]].tolist()

    observations = list(map(csv_cell, spec.observations))
    values, codes = np.unique(np.asarray(history.rewards, np.float32), return_inverse=True)
    table = {
        "observation": cells(observations, history.observations),
        "action": cells(map(csv_cell, spec.actions), history.actions),
        "reward": cells((str(value).removesuffix(".0") for value in values), codes),
        "next_observation": cells(observations, history.next_observations),
    }
    if spec.episodic:
        table = {"episode": np.cumsum(history.first[steps]).tolist(), **table}
        table["terminated"] = cells(("false", "true"), history.terminated)
    about = _about(spec)
    size = max(_LONGEST_CELL, math.ceil(len(about) / steps.stop))
    pieces = [csv_cell(about[start : start + size]) for start in range(0, len(about), size)]
    table[ABOUT] = pieces + [""] * (steps.stop - len(pieces))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*table.values(), strict=True))
    write_atomically(path, text.getvalue())


def _about(spec: Spec) -> str:
    few = spec.rewards is not None and len(spec.rewards) <= MAX_DECLARED_REWARDS
    about = {
        "format": FORMAT,
        "version": VERSION,
        "episodic": spec.episodic,
        "rewards": spec.rewards if few else None,
        "actions": spec.actions,
        "observations": spec.observations,
    }
    # A spreadsheet that splits cells at semicolons must find no formula after one.
    return json.dumps(about, separators=(",", ":")).replace(";", r"\u003b")


def _saved_spec(column: Column) -> Spec | None:
    text = "".join(from_csv_cell(str(cell)) for cell in column.values if str(cell or "").strip())
    if not text:
        return None
    try:
        about = json.JSONDecoder().raw_decode(text)[0]
        if about["format"] == FORMAT and about["version"] != VERSION:
            raise InputError(f"log version {about['version']!r}; this release reads {VERSION}")
        labels, rewards = (about["actions"], about["observations"]), about["rewards"]
        if (
            about["format"] == FORMAT
            and all(isinstance(label, str) for alphabet in labels for label in alphabet)
            and all(abs(reward) <= MAX_REWARD for reward in rewards or ())
        ):
            return Spec(*labels, rewards=rewards, episodic=bool(about["episodic"]))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise InputError(f"the column {ABOUT} is damaged; delete it to fit the steps alone")


def read_log(path: str | os.PathLike[str], options: LogOptions | None = None) -> Log:
    """The log in a file."""
    options = options or LogOptions()
    roles = Roles(options)
    try:
        table, saved = table_in_file(path, roles, options), None
        if ABOUT in table.columns:
            saved = _saved_spec(table.columns.pop(ABOUT)[0])
            del table.names[ABOUT]
            for columns in table.columns.values():
                columns[:] = [column.map(_unescaped) for column in columns]
        return build_log(table, options, saved)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _unescaped(cell: Any) -> Any:
    return from_csv_cell(cell) if isinstance(cell, str) else cell


def log_from_arrays(log: Any, options: LogOptions | None = None) -> Log:
    """The log in a mapping of columns, a list of records, or a dataset of Minari or d3rlpy."""
    options = options or LogOptions()
    table = table_in_memory(log, Roles(options))
    idle = [name for name in ("encoding", "sheet") if getattr(options, name) is not None]
    notes = tuple(f"`{name}` is for files, and was not used." for name in idle)
    return build_log(table._replace(notes=notes), options)
