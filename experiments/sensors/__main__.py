"""Runs `auto` on tasks with sensors, and redraws their tables in docs/results.md.

python -m experiments.sensors [TASK...] [--seeds SEED...] [--no-store]
"""

from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from experiments.pages import RESULTS_PAGE, refill, table
from experiments.tasks import COLUMNS, Task, cells, mean_and_worst, measure, stored

RESULTS = Path(__file__).parent / "results"
SCORING_STEPS = 200_000  # rare breakdowns make a plant's reward noisy
HEADLINE_SEEDS = range(6_000, 6_016)  # no other benchmark has run these


def _plant(name: str, horizon: int = 10_000, **more: Any) -> Task:
    source = f"experiments.sensors.plants:{name}-v0"
    return Task(source, 100_000, episodes=SCORING_STEPS // horizon, horizon=horizon, **more)


PLANTS = {
    "Turbine": _plant("Turbine", seeds=HEADLINE_SEEDS),
    "Kiln": _plant("Kiln", seeds=HEADLINE_SEEDS),
    "Sorter": _plant("Sorter", 6, seeds=HEADLINE_SEEDS),  # each episode is as long as that
    "Pump": _plant("Pump"),
}
CONTROL = {
    "CartPole": Task("CartPole-v1", 30_000),
    "Acrobot": Task("Acrobot-v1", 100_000),
    "MountainCar": Task("MountainCar-v0", 120_000),
}


def tables() -> dict[str, str]:
    plants, control = [], []
    for name, task in (PLANTS | CONTROL).items():
        rows, _ = stored(RESULTS, name, task)
        if rows and name in CONTROL:
            control.append([name, f"{task.steps:,}", *cells(rows)])
        elif rows:
            fixed, best = gymnasium.make(task.name).get_wrapper_attr("limits")()
            rates = np.array([row["return"] for row in rows]) / task.horizon
            shares = mean_and_worst((rates - fixed) / (best - fixed), ".2f")
            seconds = np.median([row["seconds"] for row in rows])
            plants.append([name, shares, *cells(rows)[1:], f"{seconds:.0f}"])
    return {
        "plants": table(("Task", "Share", *COLUMNS[1:], "CPU seconds"), plants),
        "control": table(("Task", "Steps", *COLUMNS), control),
    }


if __name__ == "__main__" and measure(PLANTS | CONTROL, RESULTS, __doc__):
    refill(RESULTS_PAGE, tables())
