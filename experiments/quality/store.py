"""Every seed's score, in a CSV file for each agent."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from experiments.quality.plan import TASKS
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.support.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"
YARDSTICKS = "yardsticks"  # the file of the gains that come from the generated tasks' models
Row = dict[str, Any]


def stored(name: str) -> list[Row]:
    path = RESULTS / f"{name}.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def replace(name: str, task: str, rows: list[Row]) -> None:
    """Store `rows` in place of the file's rows for that task."""
    others = [row for row in stored(name) if row["task"] != task]
    ordered = sorted(others + rows, key=lambda row: list(TASKS).index(row["task"]))
    write_atomically(RESULTS / f"{name}.csv", to_csv(ordered))


def at(rows: list[Row], task: str, steps: int) -> list[Row]:
    return [row for row in rows if row["task"] == task and int(row["steps"]) == steps]


def scores(rows: list[Row], task: str, steps: int) -> np.ndarray:
    return np.array([float(row["score"]) for row in at(rows, task, steps)])


def yardsticks(task: str) -> tuple[float, float]:
    """The scores whose shares are 0 and 1."""
    low, best = TASKS[task].low, TASKS[task].best
    if low is not None and best is not None:
        return low, best
    rows = (row for row in stored(YARDSTICKS) if row["task"] == task)
    return next(((float(row["fixed"]), float(row["planned"])) for row in rows), (np.nan, np.nan))


def shares(rows: list[Row], task: str, steps: int) -> np.ndarray:
    low, best = yardsticks(task)
    return (scores(rows, task, steps) - low) / (best - low)
