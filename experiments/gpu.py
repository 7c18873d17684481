"""Runs three tasks on JAX's default device and on the CPU, and compares their gains and speeds.

    python -m experiments.gpu

Each device runs each command twice: with an empty cache of compiled code, and then with a warm one.
The exit status is 1 if the mean gains differ. Needs the `gymnax` extra, and Linux or macOS.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments import command_cost, pages

TASKS = {  # each one's arguments of `phimdp run`, and its usual number of seeds
    "paper": (["tiger"], 1_024),
    "auto": (["tiger", "--preset=auto"], 32),
    "gymnax": (["gymnax:MemoryChain-bsuite", "--set=env.kwargs.memory_length=2"], 64),
}
STANDARD_ERRORS = 4  # with 32 seeds, luck alone goes past this once in about 3,000 comparisons
ROUNDING = 1e-5  # float32 has seven digits, and the gains are about 1
HEADER = ["Task", "Seeds", "Device", "Mean gain", "Empty cache", "Warm", "Seeds/s", "Repeats"]


class Measurement(NamedTuple):
    gains: np.ndarray  # [seeds], sampled where the task has no model
    cold_seconds: float
    warm_seconds: float
    repeats: bool  # whether both runs gave every seed the same gain

    def cells(self) -> list[str]:
        times = (f"{self.cold_seconds:.1f} s", f"{self.warm_seconds:.1f} s")
        speed = f"{len(self.gains) / self.warm_seconds:.2f}"
        return [f"{self.gains.mean():.4f}", *times, speed, "yes" if self.repeats else "no"]


def default_device() -> str:
    """Asked in another process, since this one would then hold most of a GPU's memory."""
    question = "import jax; print(jax.devices()[0].device_kind)"
    return subprocess.check_output([sys.executable, "-c", question], text=True).strip()


def measure(arguments: list[str], seeds: int, steps: int, on_cpu: bool) -> Measurement:
    seconds, gains = [], []
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
        env |= {"JAX_PLATFORMS": "cpu"} if on_cpu else {}
        for out in (Path(folder, "cold"), Path(folder, "warm")):
            options = (f"--seeds={seeds}", f"--steps={steps}", f"--out={out}")
            seconds.append(command_cost.measure("run", *arguments, *options, env=env).seconds)
            with (out / "results.csv").open(encoding="utf-8") as file:
                rows = [row for row in csv.DictReader(file) if int(row["steps"]) == steps]
            gains.append([float(row["gain"] or row["sampled_reward"]) for row in rows])
    return Measurement(np.array(gains[1]), seconds[0], seconds[1], gains[0] == gains[1])


def agree(gains: np.ndarray, others: np.ndarray) -> bool:
    """Only on average: another device rounds differently, so a seed may take another path."""
    differences = gains - others
    error = differences.std(ddof=1) / np.sqrt(len(differences))
    return bool(abs(differences.mean()) <= STANDARD_ERRORS * error + ROUNDING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=int, help="for every task, in place of its usual number")
    parser.add_argument("--steps", type=int, default=10_000)
    options = parser.parse_args()
    if options.seeds is not None and options.seeds < 2:
        parser.error("--seeds must be at least 2, to compare means")
    default, rows, differing = default_device(), [], []
    if default == "cpu":
        print("JAX's default device is the CPU, so no GPU is tried and nothing is compared.")
    for task in options.tasks:
        arguments, seeds = TASKS[task][0], options.seeds or TASKS[task][1]
        found = {}
        for device in dict.fromkeys([default, "cpu"]):
            print(f"Running {task} on {device}.", file=sys.stderr)
            found[device] = measure(arguments, seeds, options.steps, device == "cpu")
            rows.append([task, f"{seeds:,}", device, *found[device].cells()])
        if not agree(found[default].gains, found["cpu"].gains):
            differing.append(task)
    print(pages.table(HEADER, rows))
    if differing:
        sys.exit(f"The mean gains on {default} and on the CPU differ for: {', '.join(differing)}.")
    if default != "cpu":
        print(f"The mean gains on {default} and on the CPU agree.")


if __name__ == "__main__":
    main()
