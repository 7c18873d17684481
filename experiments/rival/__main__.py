"""Runs both agents on one core, stores their curves, and redraws the comparison in the manual.

python -m experiments.rival --rival-python PATH --pomdp-files DIR
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import phimdp_jax as phi
from experiments.quality.__main__ import located
from experiments.quality.plan import FIRST_SEED, TASKS
from experiments.rival import page
from phimdp_jax.support.atomic import write_atomically

AUTO_STEPS = {"tiger": 10_000, "cheese-maze": 10_000, "t-maze": 10_000, "network": 10_000}
AUTO_STEPS["hallway"] = 75_000
RIVAL_STEPS = 1_000_000  # as POBAX gives its T-maze; the step size falls to 0 over these
WINDOW = 40  # updates of 512 steps, over which the rival's reward is averaged
SEEDS = range(FIRST_SEED, FIRST_SEED + 3)


def _output(*command: object, cache: str = "") -> Any:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    one_core = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
    finished = subprocess.run(
        [*one_core, *map(str, command)],
        env=inherited | {"XDG_CACHE_HOME": cache, "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        sys.exit(finished.stderr)
    return json.loads(finished.stdout.splitlines()[-1])


def _store_model(env: Any, path: Path) -> None:
    """As tables with a row for each state and action, padded with the row's last outcome."""
    model = env.model
    firsts, lasts = model.offsets[:-1, None], model.offsets[1:, None] - 1
    entries = np.minimum(firsts + np.arange(np.max(lasts - firsts) + 1), lasts)
    columns = {"seen": model.observation, "state": model.next_state, "reward": model.reward}
    tables = {name: column[entries] for name, column in columns.items()}
    sizes = (env.spec.num_actions, env.spec.num_observations)
    np.savez(path, sizes=sizes, cumulative=model.cumulative()[entries], **tables)


def _rival_curve(run: dict[str, Any], per_update: int) -> list[tuple[int, float, float]]:
    """Each window's mean reward is credited to its middle."""
    updates = len(run["rewards"])
    means = np.reshape(run["rewards"][: updates // WINDOW * WINDOW], (-1, WINDOW)).mean(1)
    middles = np.arange(len(means)) * WINDOW + WINDOW // 2
    return [
        (int(middle * per_update), run["seconds"] * middle / updates, mean)
        for middle, mean in zip(middles, means, strict=True)
    ]


def measure(name: str, source: str, rival_python: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        _store_model(phi.make_environment(source), model := Path(folder, "model.npz"))
        worker = Path(__file__).with_name("ppo_worker.py")
        rival = _output(rival_python, "-P", worker, model, RIVAL_STEPS, *SEEDS, cache=folder)
        ours = (sys.executable, "-m", "experiments.rival.auto_worker", source, AUTO_STEPS[name])
        cold, warm = _output(*ours, *SEEDS, cache=folder), _output(*ours, cache=folder)
    curves = [_rival_curve(run, rival["steps_per_update"]) for run in rival["runs"]]
    return {
        "auto": cold | {"warm_start_up": warm["start_up"]},
        "PPO": {"start_up": rival["start_up"], "runs": curves},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rival-python", type=Path, help="without it, the page is only redrawn")
    parser.add_argument("--pomdp-files", nargs="*", type=Path, default=[], metavar="DIR")
    parser.add_argument("--tasks", nargs="*", choices=AUTO_STEPS, default=list(AUTO_STEPS))
    options = parser.parse_args()
    for name in options.tasks if options.rival_python else ():
        if (source := located(TASKS[name].env, options.pomdp_files)) is None:
            sys.exit(f"no folder of --pomdp-files has {TASKS[name].env}")
        text = json.dumps(measure(name, source, options.rival_python))
        rounded = json.loads(text, parse_float=lambda number: float(f"{float(number):.4g}"))
        write_atomically(page.RESULTS / f"{name}.json", json.dumps(rounded) + "\n")
    page.write([name for name in AUTO_STEPS if (page.RESULTS / f"{name}.json").exists()])


if __name__ == "__main__":
    main()
