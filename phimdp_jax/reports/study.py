"""What a report is about, read alike from a run folder and from a sweep folder."""

import contextlib
import csv
import dataclasses
import functools
import io
import math
import os
from pathlib import Path
from typing import Any

from phimdp_jax.config import layering
from phimdp_jax.learning.results import Row
from phimdp_jax.reports.names import grid_settings, named, short_names
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.rows import RETURNS, headline_metric
from phimdp_jax.runs.stored import stored_document
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import from_csv_cell
from phimdp_jax.support.text import read_text
from phimdp_jax.sweeps.manifest import Manifest
from phimdp_jax.sweeps.sweep_folder import SweepFolder, is_sweep_folder

_REQUIRED = {"seed": int, "steps": int, "states": int, "sampled_reward": float}
_OPTIONAL = ("gain", *RETURNS)


@dataclasses.dataclass(frozen=True)
class Entry:
    """One agent with one setting."""

    label: str
    rows: list[Row]
    folder: Path  # holds its controllers and traces
    error: str | None = None
    agent: str = ""  # in a sweep, the preset
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)  # its point of the grid
    early_rows: list[Row] = dataclasses.field(default_factory=list)  # only for the learning curve

    @functools.cached_property
    def last_rows(self) -> dict[int, Row]:
        """By seed, at the last checkpoint."""
        last = max((row["steps"] for row in self.rows), default=0)
        return {row["seed"]: row for row in self.rows if row["steps"] == last}

    @functools.cached_property
    def names_maps(self) -> bool:
        """Whether the agent chooses among several maps."""
        return any(row.get("map") for row in self.rows)

    def final(self, metric: str) -> dict[int, float]:
        return {seed: row[metric] for seed, row in self.last_rows.items()}


@dataclasses.dataclass(frozen=True)
class Problem:
    """One environment with one setting. Only its own entries can be compared."""

    label: str
    optimal_gain: float | None
    entries: list[Entry]
    env: str = ""  # in a sweep, its name without the settings
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)  # those of the grid

    @property
    def started(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.rows]

    @functools.cached_property
    def metric(self) -> str:
        return headline_metric([row for entry in self.entries for row in entry.rows])

    @property
    def optimum(self) -> float | None:
        """In the units of the metric."""
        return None if self.metric in RETURNS else self.optimal_gain


@dataclasses.dataclass(frozen=True)
class Study:
    folder: Path
    seeds: int  # asked for, in each entry
    steps: int
    packages: dict[str, str]
    problems: list[Problem]


def read_study(folder: Path) -> Study:
    if not os.path.isfile(folder / folders.CONFIG):  # noqa: PTH113 - never raises
        raise InputError(f"{folder} is not the folder of a run or a sweep: no {folders.CONFIG}")
    if is_sweep_folder(folder):
        return study_of_sweep(SweepFolder(folder, Manifest.read(folder / folders.CONFIG)))
    return _study_of_run(folder)


def study_of_sweep(folder: SweepFolder) -> Study:
    manifest = folder.manifest
    problems: dict[str, Problem] = {}
    for name, cell in manifest.cells.items():
        point = grid_settings(cell.grid)
        of_env = {key: value for key, value in point.items() if key.startswith("env.")}
        of_agent = {key: value for key, value in point.items() if key not in of_env}
        label = named(cell.env, of_env)
        if label not in problems:
            problems[label] = Problem(label, cell.optimal_gain, [], cell.env, of_env)
        stored = folder.rows(name), folder.cell_path(name), folder.error(name)
        problems[label].entries.append(Entry("", *stored, cell.agent, of_agent))
    labelled = [_with_short_names(problem) for problem in problems.values()]
    return Study(folder.path, manifest.seeds, manifest.steps, manifest.packages, labelled)


def _with_short_names(problem: Problem) -> Problem:
    entries = problem.entries
    names = short_names([entry.agent for entry in entries], [entry.settings for entry in entries])
    renamed = [dataclasses.replace(e, label=name) for e, name in zip(entries, names, strict=True)]
    return dataclasses.replace(problem, entries=renamed)


def _study_of_run(folder: Path) -> Study:
    if not (folder / folders.RESULTS).exists():
        raise InputError(f"{folder} has no {folders.RESULTS}, so there is nothing to report")
    agent, rows = _read_results(folder / folders.RESULTS)
    early = _read_results(folder / folders.EARLY)[1] if (folder / folders.EARLY).exists() else []
    entry = Entry(agent, rows, folder, early_rows=early)
    with stored_document(folder / folders.CONFIG, layering.FORMAT, layering.VERSION) as config:
        run, packages = config["run"], dict(config["packages"])
        problem = Problem(str(run["env"]), _optimum(config["env"]), [entry])
        return Study(folder, int(run["seeds"]), int(run["steps"]), packages, [problem])


def _optimum(table: dict[str, Any]) -> float | None:
    """Known only to a plugin that is installed. Nothing that a `source` names is opened."""
    if "source" not in table:
        from phimdp_jax.config.building import build_environment

        with contextlib.suppress(InputError):
            return build_environment(table["name"], table).optimal_gain
    return None


def _read_results(path: Path) -> tuple[str, list[Row]]:
    """The agent's label, and the rows."""
    reader, agent, rows = csv.DictReader(io.StringIO(read_text(path)), restval=""), "", []
    try:
        for column in ("agent", *_REQUIRED):
            if column not in (reader.fieldnames or ()):
                raise InputError(f"the column {column} is missing")
        for record in reader:
            row = {column: _number(record, column, kind) for column, kind in _REQUIRED.items()}
            row |= {c: _number(record, c, float) if record.get(c) else None for c in _OPTIONAL}
            row |= {"map": from_csv_cell(record["map"])} if record.get("map") else {}
            rows.append(row | {"at_capacity": record.get("at_capacity", "").lower() == "true"})
            agent = from_csv_cell(record["agent"])
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: line {max(reader.line_num, 1)}: {error}") from None
    if not rows:
        raise InputError(f"{path} has no rows")
    return agent, rows


def _number(record: dict[str, str], column: str, kind: type) -> Any:
    with contextlib.suppress(ValueError, OverflowError):
        if math.isfinite(number := kind(record[column])):
            return number
    raise InputError(f"{column} should be a number, not {record[column]!r}")
