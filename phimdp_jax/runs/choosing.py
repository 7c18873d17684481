"""Which controller a path stands for: a file's own, or the best of a run folder."""

import csv
import io
import os
from pathlib import Path
from typing import NamedTuple

from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.rows import RETURNS, headline_metric
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.text import read_text

SCORES = ("gain", "sampled_reward", *RETURNS)


class Choice(NamedTuple):
    path: Path
    reason: str | None = None  # a sentence for the user, if the path was a folder


def choose_controller(path: Path) -> Choice:
    """Of a folder's seeds: the best at the last checkpoint, and among equals the smallest."""
    if not os.path.isdir(path):  # noqa: PTH112 - never raises
        return Choice(path)
    stored = sorted((path / folders.CONTROLLERS).glob("seed-*.json"))
    if not stored:
        raise InputError(
            f"{path} has no {folders.CONTROLLERS}/seed-K.json. Give a controller file, or the "
            "folder of a `run` or `fit` whose agent has controllers"
        )
    if len(stored) == 1:
        return Choice(stored[0], f"This is {stored[0]}.")
    rows = _last_rows(path, {file.name for file in stored})
    metric = headline_metric(rows)
    best = max(rows, key=lambda row: (row[metric], -row["states"]))
    file = folders.controller_path(path, int(best["seed"]))
    score = f"{metric.replace('_', ' ')} {best[metric]:.4g}"
    return Choice(file, f"This is {file}, the best of {len(rows):,} seeds: {score}.")


def _last_rows(folder: Path, stored: set[str]) -> list[dict[str, float]]:
    """The numbers in each seed's last row, for the seeds whose files are among `stored`."""
    path, rows = folder / folders.RESULTS, []
    if not path.exists():
        raise InputError(f"{folder} has no {folders.RESULTS} to choose by; give a controller file")
    text = read_text(path)
    try:
        by_seed = {int(row["seed"]): row for row in csv.DictReader(io.StringIO(text))}
        for seed, row in by_seed.items():
            if folders.controller_path(folder, seed).name in stored:
                known = {column: float(row[column]) for column in SCORES if row.get(column)}
                needed = {column: float(row[column]) for column in ("sampled_reward", "states")}
                rows.append(known | needed | {"seed": seed})
    except (ValueError, TypeError, KeyError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error})") from None
    if not rows:
        raise InputError(f"{path} has no row for any of the stored controllers")
    return rows
