"""Whole commands on Gymnasium environments, beside the time of the environments' own steps."""

import csv
import os
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import gymnasium
import numpy as np

from experiments import pages
from experiments.command_cost import measure
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS, checkpoints

ROOT = Path(__file__).parents[2]
PROBED_STEPS = 50_000
WARM_RUNS = 1


class Case(NamedTuple):
    env: str
    preset: str
    seeds: int
    steps: int
    is_padded: bool = False


CASES = (
    Case("FrozenLake-v1", "paper", 10, 20_000),
    Case("Taxi-v4", "paper", 4, 50_000),
    Case("Taxi-v4", "paper", 4, 50_000, is_padded=True),
    Case("Taxi-v4", "auto", 4, 50_000),
    Case("Taxi-v4", "auto", 4, 50_000, is_padded=True),
)
HEADER = ("Command", "Empty cache", "Warm", "Warm CPU", "Its steps alone", "Peak MB", "Return")


def own_seconds(case: Case) -> float:
    """The CPU time of as many steps as the command takes, evaluations included."""
    env = gymnasium.make(case.env)
    env.reset(seed=0)
    space: Any = env.action_space
    actions = np.random.default_rng(0).integers(space.n, size=PROBED_STEPS).tolist()
    start = time.process_time()
    for action in actions:
        if any(env.step(action)[2:4]):
            env.reset()
    steps = case.seeds * (case.steps + EVALUATION_STEPS * len(checkpoints(case.steps)))
    return (time.process_time() - start) * steps / PROBED_STEPS


def row(case: Case) -> list[str]:
    command = ["run", f"gym:{case.env}", "--preset", case.preset, "--seed", 1_000]
    command += ["--seeds", case.seeds, "--steps", case.steps]
    command += ["--set=env.wrappers=experiments.speed.padding:TenTimes"] * case.is_padded
    with tempfile.TemporaryDirectory() as folder:
        with mock.patch.dict(os.environ, XDG_CACHE_HOME=folder, PYTHONPATH=str(ROOT)):
            cold, warm, own = measure(*command, "--out", f"{folder}/cold"), [], []
            for number in range(WARM_RUNS):
                warm.append(measure(*command, "--out", f"{folder}/{number}"))
                own.append(own_seconds(case))
        results = csv.DictReader(Path(folder, "cold", "results.csv").read_text().splitlines())
        returns = [float(r["episode_return"]) for r in results if int(r["steps"]) == case.steps]
    cpu, _, seconds = np.median(warm, axis=0)
    name = f"{case.env}{', 10 × the observations' * case.is_padded}"
    times = (cold.seconds, seconds, cpu, statistics.median(own))
    return [
        f"{name}: `{case.preset}`, {case.seeds} seeds of {case.steps:,} steps",
        *(f"{value:.1f} s" for value in times),
        f"{max(cost.peak_megabytes for cost in (cold, *warm)):,.0f}",
        f"{statistics.mean(returns):.3g}",
    ]


def table() -> str:
    return pages.table(HEADER, map(row, CASES))
