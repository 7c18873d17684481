"""The stored scores of the sensor tasks, and their tables in docs/sensors.md."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from experiments import pages
from experiments.sensors import plan
from phimdp_jax import Controller
from phimdp_jax.controllers.drawing import save_drawing
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.support.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"
SHOWN, CONTROLLER = ("Pump", plan.FIRST_SEED), "pump.json"  # in the README


def stored(agent: str) -> list[dict[str, Any]]:
    path = RESULTS / f"{agent}.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def store(agent: str, task: str, rows: list[dict[str, Any]]) -> None:
    """In place of that task's earlier rows."""
    rounded = ({k: round(x, 4) if isinstance(x, float) else x for k, x in r.items()} for r in rows)
    kept = [row for row in stored(agent) if row["task"] != task]
    kept += [{"task": task} | row for row in rounded]
    kept.sort(key=lambda row: list(plan.TASKS).index(row["task"]))
    write_atomically(RESULTS / f"{agent}.csv", to_csv(kept))


def _column(agent: str, task: str, name: str) -> np.ndarray:
    return np.array([float(row[name]) for row in stored(agent) if row["task"] == task])


def _scores(values: np.ndarray) -> str:
    if not len(values):
        return "not run"
    digits = 2 if np.abs(values).max() < 10 else 0
    return f"{values.mean():.{digits}f} ({values.min():.{digits}f})"


def _table(tasks: Iterable[str], score: str, with_rivals: bool = False) -> str:
    rivals, lines = {"tree": "Memoryless tree", "ppo": "PPO"} if with_rivals else {}, []
    for task in tasks:
        seconds = _column("auto", task, "seconds")
        costs = [f"{np.median(seconds):.0f}" if len(seconds) else ""]
        cells = [task, f"{plan.TASKS[task].steps:,}", _scores(_column("auto", task, "score"))]
        lines.append([*cells, *costs, *(_scores(_column("rivals", task, r)) for r in rivals)])
    return pages.table(["Task", "Steps", score, "CPU s", *rivals.values()], lines)


def write() -> None:
    tables = {
        "control": _table(plan.CONTROL, "`auto`", with_rivals=True),
        "plants": _table(plan.DEVELOPED | plan.HELD_OUT, "Share"),
        "gymnax": _table(plan.GYMNAX, "Return"),
    }
    pages.refill(pages.DOCS / "sensors.md", tables)
    if (path := RESULTS / CONTROLLER).exists():
        controller, picture = Controller.load(path), path.with_suffix(".png")
        picture.unlink(missing_ok=True)
        save_drawing(controller, picture, caption=False)
        pages.refill(pages.DOCS.parent / "README.md", {"pump": f"```text\n{controller}\n```"})
