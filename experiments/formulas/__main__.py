"""Runs `auto` on tasks that suit formulas, and redraws the table in docs/formulas.md.

    python -m experiments.formulas [TASK...] [--seeds N] [--seed FIRST] [--no-store]

The landers need the package box2d, and the last two tasks need mujoco.
"""

from pathlib import Path

from experiments.formulas.tasks import TASKS
from experiments.pages import DOCS, refill, table
from experiments.tasks import cells, measure, stored

RESULTS = Path(__file__).parent / "results"


def summary() -> str:
    lines = []
    for name, task in TASKS.items():
        rows, rivals = stored(RESULTS, name, task)
        if rows:
            mean, each, size = cells(rows)
            beside = "".join(f"{earned:.4g}, {rival}" for rival, earned in rivals.items())
            lines.append([name, f"{task.steps:,}", mean, each, beside, size])
    return table(("Task", "Steps", "Return", "Each seed", "Beside", "Most lines, widest"), lines)


if __name__ == "__main__" and measure(TASKS, RESULTS, __doc__):
    refill(DOCS / "formulas.md", {"formulas": summary()})
