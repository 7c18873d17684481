"""Runs `auto` on tasks that need a count, and redraws the tables in docs/counting.md.

    python -m experiments.counting [TASK...] [--seeds N] [--seed FIRST] [--no-store]

It needs the packages popgym and mazelib.
"""

from pathlib import Path

import numpy as np

from experiments.counting.tasks import POPGYM, TASKS
from experiments.pages import DOCS, refill, table
from experiments.tasks import cells, measure, stored

RESULTS = Path(__file__).parent / "results"


def tables() -> dict[str, str]:
    games, chores = [], []
    for name, task in TASKS.items():
        rows, rivals = stored(RESULTS, name, task)
        if rows and name in POPGYM:
            (memory, steps, best), chance = POPGYM[name], f"{rivals['random play']:z.2f}"
            games.append([name, memory, f"{steps:,}", chance, best, *cells(rows)])
        elif rows:
            (blind, rule), mean = rivals.values(), np.mean([row["return"] for row in rows])
            share = f"{(mean - blind) / (rule - blind):.2f}"
            chores.append([name, f"{blind:.4g}", f"{rule:.4g}", share, *cells(rows)])
    columns = ("Return", "Each seed", "Most lines, widest")
    return {
        "games": table(
            ("Task", "What to remember", "Steps", "Random", "Published", *columns), games
        ),
        "chores": table(("Task", "Blind play", "Tuned rule", "Share", *columns), chores),
    }


if __name__ == "__main__" and measure(TASKS, RESULTS, __doc__):
    refill(DOCS / "counting.md", tables())
