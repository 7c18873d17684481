"""Runs `auto` on tasks that suit formulas, and redraws the table in docs/results.md.

    python -m experiments.formulas [TASK...] [--seeds SEED...] [--no-store]

The landers need the package box2d, and the last two tasks need mujoco.
"""

from pathlib import Path

from experiments.formulas.tasks import TASKS
from experiments.pages import RESULTS_PAGE, refill, table
from experiments.tasks import COLUMNS, cells, measure, stored

RESULTS = Path(__file__).parent / "results"


def summary() -> str:
    lines = []
    for name, task in TASKS.items():
        rows, rivals = stored(RESULTS, name, task)
        if rows:
            beside = "".join(f"{earned:.4g}" for earned in rivals.values())
            lines.append([name, f"{task.steps:,}", beside, *cells(rows)])
    return table(("Task", "Steps", "Known rule", *COLUMNS), lines)


if __name__ == "__main__" and measure(TASKS, RESULTS, __doc__):
    refill(RESULTS_PAGE, {"formulas": summary()})
