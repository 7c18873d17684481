"""Runs `auto` on problems with discrete observations, and redraws their table in docs/results.md.

    python -m experiments.quality [PROBLEM...] --pomdp-files DIR...

A problem whose shares are stored is not run again. The last two need the package minigrid.
"""

import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

import phimdp_jax as phi
from experiments.pages import RESULTS_PAGE, refill, table
from experiments.quality.problems import PROBLEMS, Problem, parser_for
from experiments.tasks import FIRST_SEED, mean_and_worst
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.support.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"
STEPS, SEEDS = (50_000, 200_000), 4


def measure(problem: Problem, folders: list[Path]) -> dict[str, Any]:
    """Each seed's share at each of the `STEPS`, and its last number of states."""
    env = problem.environment(folders)
    how: Any = {"seeds": SEEDS, "seed": FIRST_SEED, "steps": STEPS[-1], "checkpoints": STEPS}
    rows = sorted(phi.run(env, preset="auto", **how).rows, key=lambda row: row["steps"])
    # A controller that is not finite has no exact gain.
    metrics = ("gain", "sampled_reward") if env.model else ("episode_return",)
    scores = [next(row[x] for x in metrics if row[x] is not None) for row in rows]
    shares = np.reshape(problem.shares(env, scores), (len(STEPS), SEEDS))
    return {"shares": shares.tolist(), "states": [row["states"] for row in rows[-SEEDS:]]}


def summary() -> str:
    lines = []
    for name in PROBLEMS:
        if (path := RESULTS / f"{name}.json").exists():
            found = json.loads(path.read_text())
            shares = (mean_and_worst(each, ".2f") for each in found["shares"])
            lines.append([name, *shares, f"{np.median(found['states']):.0f}"])
    return table(("Problem", *(f"{steps:,} steps" for steps in STEPS), "States"), lines)


if __name__ == "__main__":
    options = parser_for(__doc__, PROBLEMS).parse_args()
    configure_jax()
    for name in options.problems or PROBLEMS:
        if not (path := RESULTS / f"{name}.json").exists():
            text = json.dumps(measure(PROBLEMS[name], options.pomdp_files))
            print(name, text, flush=True)
            write_atomically(path, text + "\n")
            jax.clear_caches()  # compiled code would pile up
    refill(RESULTS_PAGE, {"problems": summary()})
