"""What `tune` makes of a PI rule whose gains are ten times too small, beside the best on a grid.

    python -m experiments.tuning [--seeds N] [--seed FIRST] [--steps N]

All are scored on the same fresh episodes of the dosing plant.
"""

import argparse
import itertools
import warnings
from typing import Any

import numpy as np

import phimdp_jax as phi

PI = """fields residual, flow
output speed from 0 to 1
let error = 1 - residual
do speed = 0.4 + ~{:.3g} * error + ~{:.3g} * total(error)
"""
GRID = np.geomspace(0.1, 1.2, 9), np.geomspace(0.02, 0.3, 9)
DOSING = "gym:experiments.plants:plants/Dosing-v0"


def score(controller: phi.Controller, seeds: int = 4, seed: int = 10**6) -> Any:
    return phi.evaluate(DOSING, controller, seeds=seeds, seed=seed).episode_return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1_000)
    parser.add_argument("--steps", type=int, default=30_000)
    how = vars(parser.parse_args())

    def pi_rule(*gains: float) -> phi.Controller:
        return phi.Controller.from_rules(PI.format(*gains))

    best = max(itertools.product(*GRID), key=lambda gains: score(pi_rule(*gains), 1, 0))
    print(f"The grid's best gains, {best[0]:.3g} and {best[1]:.3g}, earn", end=" ")
    print(f"{score(pi_rule(*best)):.4g}.")
    start = pi_rule(*np.divide(best, 10))
    tuned = phi.tune(DOSING, start, checkpoints=[], **how).controllers.values()
    scores = ", ".join(f"{score(each):.4g}" for each in tuned)
    print(f"A tenth of those earn {score(start):.4g}, and after tuning {scores}.")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The .* are taken to be")
    main()
