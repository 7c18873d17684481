"""Runs `auto` on tasks that need a count, and redraws the tables in docs/results.md.

    python -m experiments.counting [TASK...] [--seeds SEED...] [--no-store]

It needs the packages popgym and mazelib.
"""

from pathlib import Path

import numpy as np

from experiments.counting.tasks import POPGYM, TASKS
from experiments.pages import RESULTS_PAGE, refill, table
from experiments.tasks import COLUMNS, cells, mean_and_worst, measure, stored

RESULTS = Path(__file__).parent / "results"


def tables() -> dict[str, str]:
    games, chores = [], []
    for name, task in TASKS.items():
        rows, rivals = stored(RESULTS, name, task)
        if rows and name in POPGYM:
            (steps, best), chance = POPGYM[name], f"{rivals['random play']:z.2f}"
            games.append([name.removesuffix("Easy"), f"{steps:,}", chance, best, *cells(rows)])
        elif rows:
            (blind, rule), returns = rivals.values(), np.array([row["return"] for row in rows])
            shares = mean_and_worst((returns - blind) / (rule - blind), ".2f")
            chores.append([name, shares, *cells(rows)[1:]])
    return {
        "games": table(("Task", "Steps", "Random", "Published", *COLUMNS), games),
        "chores": table(("Task", "Share", *COLUMNS[1:]), chores),
    }


if __name__ == "__main__" and measure(TASKS, RESULTS, __doc__):
    refill(RESULTS_PAGE, tables())
