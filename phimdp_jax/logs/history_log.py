"""The log of steps: a CSV file or arrays, in which a row's reward follows that row's action."""

import csv
import io
import json
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from phimdp_jax.core.spec import Spec
from phimdp_jax.logs.csv_columns import Column, find_columns, plain_name, read_columns
from phimdp_jax.logs.decimals import read_numbers
from phimdp_jax.logs.log_steps import MAX_DECLARED_REWARDS, MAX_REWARD, Log, build_log
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError, unknown
from phimdp_jax.support.escaping import csv_cell, from_csv_cell
from phimdp_jax.support.limits import MAX_STEPS
from phimdp_jax.support.text import read_text

if TYPE_CHECKING:
    from phimdp_jax.core.history import History

FORMAT, VERSION = "phimdp-log", 1
ABOUT = "phimdp_log"
"""The column whose first cells hold the version and the alphabets, so the file stays plain CSV."""
REQUIRED = ("observation", "action", "reward")
NAMES = {
    "observation": ("observation", "observations", "obs"),
    "action": ("action", "actions"),
    "reward": ("reward", "rewards"),
    "episode": ("episode", "episodes", "episode_id"),
    "next_observation": ("next_observation", "next_observations", "next_obs"),
    "terminated": ("terminated", "terminal", "terminals", "done", "dones"),
    "truncated": ("truncated",),
}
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
    text = "".join(from_csv_cell(cell) for cell in column.values if cell.strip())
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


def _column_names(columns: Mapping[str, str]) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    """The names that each role may have, and the roles that must be there."""
    for role in columns.keys() - NAMES.keys():
        raise unknown("kind of column", role, NAMES)
    taken = set(map(plain_name, columns.values()))
    names = {
        role: (columns[role],)
        if role in columns
        else tuple(name for name in usual if plain_name(name) not in taken or role in REQUIRED)
        for role, usual in NAMES.items()
    }
    return names, list(dict.fromkeys([*REQUIRED, *columns]))


def read_log(
    path: str | os.PathLike[str],
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Log:
    """Read a CSV log. `columns` maps roles to the names that they have in its header."""
    names, required = _column_names(columns or {})
    text = read_text(path, encoding=encoding)
    try:
        found, lines, delimiter = read_columns(text, {**names, ABOUT: (ABOUT,)}, required)
        saved = None
        if ABOUT in found:
            saved = _saved_spec(found.pop(ABOUT))
            found = {
                r: Column(c.codes, list(map(from_csv_cell, c.values))) for r, c in found.items()
            }
        rewards = found.pop("reward")

        def where(row: int) -> str:
            return f"line {lines[row]}"

        def reward_cell(code: int) -> str:
            return f"{where(rewards.first_row(code))}: the reward"

        numbers = read_numbers(rewards.values, delimiter, decimal, reward_cell)
        return build_log(found, np.array(numbers)[rewards.codes], where, saved)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def log_from_arrays(table: Any, columns: Mapping[str, str] | None = None) -> Log:
    """The log in a mapping of column names to arrays [rows], such as a dict or a data frame."""
    if not hasattr(table, "keys"):
        raise InputError(f"a log is a path or a mapping of columns, not a {type(table).__name__}")
    keys = list(table.keys())
    places = find_columns(keys, *_column_names(columns or {}))
    arrays = {role: _as_list(role, table[keys[place]]) for role, place in places.items()}
    lengths = {role: len(values) for role, values in arrays.items()}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{role} has {length:,}" for role, length in lengths.items())
        raise InputError(f"the columns should have the same number of rows, but {sizes}")
    if not 1 <= lengths["reward"] <= MAX_STEPS:
        raise InputError(f"the log has {lengths['reward']:,} rows, not from 1 to {MAX_STEPS:,}")
    rewards = np.empty(lengths["reward"])
    for row, value in enumerate(arrays.pop("reward")):
        try:
            rewards[row] = float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"row {row}: the reward {value!r:.40} is not a number") from None
    found = {role: _as_column(values) for role, values in arrays.items()}
    return build_log(found, rewards, lambda row: f"row {row}")


def _as_list(role: str, values: Any) -> list[Any]:
    if isinstance(values, list | tuple):
        return list(values)
    array = np.asarray(values)
    if array.ndim not in (1, 2):
        raise InputError(f"the {role} column should have one item a row, not shape {array.shape}")
    return array.tolist()


def _as_column(values: list[Any]) -> Column:
    seen: dict[str, int] = {}
    codes = (seen.setdefault(_label(value), len(seen)) for value in values)
    return Column(np.fromiter(codes, np.int32, len(values)), list(seen))


def _label(value: Any) -> str:
    """The text of one item; what data frames use for a missing value is empty."""
    if isinstance(value, str):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        parts = list(map(_label, value))
        return "" if "" in parts else f"({' '.join(parts)})"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if str(value) in ("None", "nan", "<NA>", "NaT") else str(value)
