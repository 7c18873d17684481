"""What `tune` makes of a PI rule whose gains are ten times too small, beside the best on a grid.

    python -m experiments.tuning [--seeds N] [--seed FIRST] [--steps N]

It then tunes the hand rule of each small plant. All are scored on the same fresh episodes.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import phimdp_jax as phi
from experiments.plants import PLANTS

PI = """fields residual, flow
output speed from 0 to 1
let error = 1 - residual
do speed = 0.4 + ~{:.3g} * error + ~{:.3g} * total(error)
"""
GRID = np.geomspace(0.1, 1.2, 9), np.geomspace(0.02, 0.3, 9)


def source(name: str) -> str:
    return f"gym:experiments.plants:plants/{PLANTS[name].__name__}-v0"


def score(name: str, controller: phi.Controller, seeds: int = 4, seed: int = 10**6) -> Any:
    return phi.evaluate(source(name), controller, seeds=seeds, seed=seed).episode_return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1_000)
    parser.add_argument("--steps", type=int, default=30_000)
    how = vars(parser.parse_args())

    def pi_rule(*gains: float) -> phi.Controller:
        return phi.Controller.from_rules(PI.format(*gains))

    best = max(itertools.product(*GRID), key=lambda gains: score("dosing", pi_rule(*gains), 1, 0))
    print(f"The grid's best gains, {best[0]:.3g} and {best[1]:.3g}, earn", end=" ")
    print(f"{score('dosing', pi_rule(*best)):.4g}.")
    starts = {"a tenth of those": ("dosing", pi_rule(*np.divide(best, 10)))}
    for name in PLANTS:
        starts[name] = name, phi.Controller.load(Path(__file__).parent / "plants" / f"{name}.rules")
    for title, (name, start) in starts.items():
        tuned = phi.tune(source(name), start, checkpoints=[], **how).controllers.values()
        scores = ", ".join(f"{score(name, each):.4g}" for each in tuned)
        print(f"{title}: from {score(name, start):.4g} to {scores}", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The .* are taken to be")
    main()
