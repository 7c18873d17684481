"""Fits a log of a worn machine's gauges, and scores the export in its simulator.

python -m experiments.sensors.from_log
"""

import argparse
import csv
import json
import tempfile
from pathlib import Path

import numpy as np

import phimdp_jax as phi
from experiments.sensors import plan
from experiments.sensors.__main__ import exported_score

ROWS, OVERHAULS = 30_000, 0.04  # the log's operator overhauls at random, on this share of the steps


def write_log(task: plan.Task, seed: int, path: Path) -> list[str]:
    """A gap is an empty cell. It returns the gauges' headers."""
    env, rng = plan.make(task), np.random.default_rng(seed)
    gauges = env.reset(seed=seed)[0]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*gauges, "action", "reward"])
        for action in (rng.random(ROWS) < OVERHAULS).astype(int):
            cells = ["" if np.isnan(x) else f"{x:.5g}" for (x,) in gauges.values()]
            gauges, reward, *_ = env.step(action)
            writer.writerow([*cells, action, reward])
    return [*gauges]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "--task", choices=("Pump", "Bearing", "Gearbox", "Turbine"), default="Turbine"
    )
    parser.add_argument("--seed", type=int, default=plan.FIRST_SEED, help="the first seed")
    parser.add_argument("--seeds", type=int, default=plan.SEEDS)
    options = parser.parse_args()
    task = plan.TASKS[options.task]
    for seed in range(options.seed, options.seed + options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            headers = write_log(task, seed, path := Path(folder, "log.csv"))
            controller = phi.fit(path, columns={"observation": headers}, out=Path(folder, "fit"))
            worth = json.loads(Path(folder, "fit", "worth.json").read_text())
        low, best = plan.make(task).unwrapped.limits()
        share = exported_score(task, seed, controller)
        print(
            f"seed {seed}: share {share:.2f}, or {low + share * (best - low):.3f} a step.", end=" "
        )
        print(f"Estimate {worth['estimate']:.3f} ({worth['low']:.3f} to {worth['high']:.3f}).")
        print(f"{controller!r} {str(controller).splitlines()[0]}", flush=True)


if __name__ == "__main__":
    main()
