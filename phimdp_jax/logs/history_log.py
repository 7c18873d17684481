"""The log of steps: a file or arrays, in which a row's reward follows that row's action."""

import csv
import dataclasses
import io
import json
import math
import os
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from phimdp_jax.controllers import senses_file
from phimdp_jax.core.record import Record
from phimdp_jax.core.sensors import Sensors
from phimdp_jax.core.spec import NO_CHOICES, NO_LABELS, Output, Spec
from phimdp_jax.logs.array_tables import table_in_memory
from phimdp_jax.logs.file_tables import table_in_file
from phimdp_jax.logs.headings import without_headings
from phimdp_jax.logs.log_steps import MAX_DECLARED_REWARDS, MAX_REWARD, Log, build_log
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.roles import ABOUT, Roles
from phimdp_jax.logs.several_files import LogFile, files_of, joined
from phimdp_jax.logs.table import Column, NoRows, Table, check_cells
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import csv_cell, from_csv_cell

if TYPE_CHECKING:
    from phimdp_jax.core.history import History

FORMAT = "phimdp-log"
PLAIN, WITH_READINGS, WITH_OUTPUTS = 1, 2, 3  # versions
_LONGEST_CELL = 30_000  # spreadsheets cut a cell at 32,767 characters


def write_history(
    spec: Spec, history: "History", path: str | os.PathLike[str], more: Any = ()
) -> None:
    """Write one seed's history so that `read_log` gives it back exactly. `more` are columns."""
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
    _write(table | dict(more), _about(spec), path)


def write_record(
    spec: Spec, record: Record, path: str | os.PathLike[str], outputs: np.ndarray | None = None
) -> None:
    """The same for raw readings, with two columns for each field, and one for each output."""
    steps, sent = record.steps, {}
    if outputs is not None:
        spec = dataclasses.replace(spec, actions=(NO_CHOICES,))
        sent = dict(zip(_output_columns(spec), outputs[steps].T.tolist(), strict=True))
    if spec.sensors is None:  # its one reading is the observation's index
        (before, after), first = (
            record.readings[[steps - 1, steps], 0],
            record.actions[steps - 1] < 0,
        )
        columns = {
            name: getattr(record, name)[steps] for name in ("actions", "rewards", "terminated")
        }
        history: Any = types.SimpleNamespace(
            length=len(steps), observations=before, next_observations=after, first=first, **columns
        )
        return write_history(spec, history, path, sent)
    names = _reading_columns(spec.sensors)
    table: dict[str, Any] = {"episode": np.cumsum(record.actions < 0)[steps].tolist()}
    table |= zip(names["observation"], record.readings[steps - 1].T.tolist(), strict=True)
    table["action"] = [csv_cell(spec.actions[action]) for action in record.actions[steps]]
    table["reward"] = record.rewards[steps].tolist()
    table |= zip(names["next_observation"], record.readings[steps].T.tolist(), strict=True)
    table["terminated"] = np.where(record.terminated[steps], "true", "false").tolist()
    _write(table | sent, _about(spec, spec.sensors), path)


def _reading_columns(sensors: Sensors) -> dict[str, list[str]]:
    roles = ("observation", "next_observation")
    return {role: [f"{role} {field.name}" for field in sensors.fields] for role in roles}


def _output_columns(spec: Spec) -> list[str]:
    return [f"output {output.name}" for output in spec.outputs]


def _write(table: dict[str, Any], about: str, path: str | os.PathLike[str]) -> None:
    rows = len(table["action"])
    size = max(_LONGEST_CELL, math.ceil(len(about) / rows))
    pieces = [csv_cell(about[start : start + size]) for start in range(0, len(about), size)]
    table[ABOUT] = pieces + [""] * (rows - len(pieces))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*table.values(), strict=True))
    write_atomically(path, text.getvalue())


def _about(spec: Spec, sensors: Sensors | None = None) -> str:
    few = spec.rewards is not None and len(spec.rewards) <= MAX_DECLARED_REWARDS
    about: dict[str, Any] = {
        "format": FORMAT,
        "version": WITH_READINGS if sensors else PLAIN,
        "episodic": spec.episodic,
        **({} if spec.discount is None else {"discount": spec.discount}),
        "rewards": spec.rewards if few else None,
        "actions": spec.actions,
        "observations": (NO_LABELS,) if sensors else spec.observations,
        **senses_file.to_document(sensors and Sensors(sensors.fields), None),
    }
    about |= {"version": WITH_OUTPUTS, "outputs": spec.outputs} if spec.takes_only_numbers else {}
    # A spreadsheet that splits cells at semicolons must find no formula after one.
    return json.dumps(about, separators=(",", ":")).replace(";", r"\u003b")


def _saved_spec(column: Column) -> Spec | None:
    text = "".join(from_csv_cell(str(cell)) for cell in column.values if str(cell or "").strip())
    if not text:
        return None
    try:
        about = json.JSONDecoder().raw_decode(text)[0]
        if about["format"] == FORMAT and about["version"] not in (
            PLAIN,
            WITH_READINGS,
            WITH_OUTPUTS,
        ):
            raise InputError(f"log version {about['version']!r}; this release reads 1 to 3")
        labels, rewards = (about["actions"], about["observations"]), about["rewards"]
        if (
            about["format"] == FORMAT
            and all(isinstance(label, str) for alphabet in labels for label in alphabet)
            and all(abs(reward) <= MAX_REWARD for reward in rewards or ())
        ):
            sensors, _ = senses_file.from_document(about, 0, 0)
            episodic, discount = bool(about["episodic"]), about.get("discount")
            outputs = tuple(
                Output(str(name), float(low), float(high), bool(is_whole))
                for name, low, high, is_whole in about.get("outputs", ())
            )
            known: Any = {"sensors": sensors, "discount": discount, "outputs": outputs}
            return Spec(*labels, rewards, episodic, **known)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise InputError(f"the column {ABOUT} is damaged; delete it to fit the steps alone")


def read_log(log: Any, options: LogOptions | None = None) -> Log:
    """The log in a file or a folder, in a list of those, or in memory."""
    options, paths = options or LogOptions(), paths_of(log)
    if paths is None:
        return log_from_arrays(log, options)
    (files, notes), found, rows = files_of(paths), {}, 0
    for file in files:
        try:
            found[file.path] = table, _ = _read_file(file, options)
            check_cells(rows := rows + len(table.columns["action"][0].codes))
        except InputError as error:
            if len(files) == 1 or not isinstance(error, NoRows):
                raise InputError(f"{file.path}: {error}") from None
            notes.append(f"{file.path} has no rows.")
    if not found:
        raise InputError("the log is empty: none of its files has any rows")
    tables, specs = zip(*found.values(), strict=True)
    if len(found) == 1:
        try:
            return build_log(table._replace(notes=(*notes, *table.notes)), options, specs[0])
        except InputError as error:
            raise InputError(f"{next(iter(found))}: {error}") from None
    table = joined([*found], tables)
    if any(specs) and "episode" in table.columns:  # each history numbers its episodes from 1
        options = dataclasses.replace(options, split_episodes=True)
    saved = specs[0] if len({*specs}) == 1 else None
    return build_log(table._replace(notes=(*notes, *table.notes)), options, saved)


def paths_of(log: Any) -> list[Any] | None:
    """None if it is in memory."""
    listed = [*log] if isinstance(log, list | tuple) and log else [log]
    return listed if all(isinstance(each, str | os.PathLike) for each in listed) else None


def _read_file(file: LogFile, options: LogOptions) -> tuple[Table, Spec | None]:
    """Also the spec of the run that wrote it, if one did."""
    table = table_in_file(file.path, Roles(options), options, file.partition)
    if ABOUT not in table.columns:
        return without_headings(table), None
    saved = _saved_spec(table.columns.pop(ABOUT)[0])
    named = dict(given := options.columns or {})
    if saved and saved.outputs and "action" not in given:
        named["action"] = _output_columns(saved)
        options = dataclasses.replace(options, has_outputs=True)
    if saved and saved.sensors and "observation" not in given:
        named |= _reading_columns(saved.sensors)
    if named != given:
        roles = Roles(dataclasses.replace(options, columns=named))
        table = table_in_file(file.path, roles, options)
        del table.columns[ABOUT]
    if saved and (
        (saved.sensors and "observation" in given) or (saved.outputs and "action" in given)
    ):
        saved = None  # the user picks among its columns
    del table.names[ABOUT]
    for columns in table.columns.values():
        columns[:] = [column.map(_unescaped) for column in columns]
    return table, saved


def _unescaped(cell: Any) -> Any:
    return from_csv_cell(cell) if isinstance(cell, str) else cell


def log_from_arrays(log: Any, options: LogOptions | None = None) -> Log:
    """The log in a mapping of columns, a list of records, or a dataset of Minari or d3rlpy."""
    options = options or LogOptions()
    table = without_headings(table_in_memory(log, Roles(options)))
    idle = [name for name in ("encoding", "sheet") if getattr(options, name) is not None]
    notes = tuple(f"`{name}` is for files, and was not used." for name in idle)
    return build_log(table._replace(notes=table.notes + notes), options)
