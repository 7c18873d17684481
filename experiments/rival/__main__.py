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

STEPS = dict.fromkeys(("tiger", "cheese-maze", "t-maze", "network"), (10_000, 1_000_000))
STEPS["hallway"] = (200_000, 2_000_000)
"""The caps of `auto` and of the rival, whose step size falls to 0 over its steps.

POBAX gives its T-maze 1,000,000. On hallway it gets more, so that it has about as long as `auto`.
"""
WINDOW, STRIDE = 40, 10  # updates of 512 steps, over which the rival's reward is averaged
SEEDS = range(FIRST_SEED, FIRST_SEED + 3)
Curve = list[tuple[int, float, float]]
"""Steps, seconds from the start of the process, and the gain or the mean reward."""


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


def _rival_curve(run: dict[str, Any], start_up: float, per_update: int) -> Curve:
    """Each window's mean reward is credited to its middle."""
    updates = len(run["rewards"])
    means = np.convolve(run["rewards"], np.ones(WINDOW) / WINDOW, "valid")[::STRIDE]
    middles = np.arange(len(means)) * STRIDE + WINDOW // 2
    return [
        (int(middle * per_update), start_up + run["seconds"] * middle / updates, mean)
        for middle, mean in zip(middles, means, strict=True)
    ]


def _of_auto(source: str, steps: int) -> dict[str, list[Curve]]:
    """It compiles as it goes, so each seed has a cache of its own, and is run twice."""
    curves: dict[str, list[Curve]] = {kind: [] for kind in page.KINDS}
    for seed in SEEDS:
        command = (sys.executable, "-m", "experiments.rival.auto_worker", source, steps, seed)
        with tempfile.TemporaryDirectory() as cache:
            for kind in page.KINDS:
                curves[kind].append(_output(*command, cache=cache))
    return curves


def _of_rival(source: str, steps: int, python: Path) -> dict[str, list[Curve]]:
    """It compiles before it learns, so only its start-up differs with the cache."""
    with tempfile.TemporaryDirectory() as folder:
        _store_model(phi.make_environment(source), model := Path(folder, "model.npz"))
        command = (python, "-P", Path(__file__).with_name("ppo_worker.py"), model, steps)
        cold, warm = _output(*command, *SEEDS, cache=folder), _output(*command, cache=folder)
    return {
        kind: [
            _rival_curve(run, each["start_up"], cold["steps_per_update"]) for run in cold["runs"]
        ]
        for kind, each in zip(page.KINDS, (cold, warm), strict=True)
    }


def measure(name: str, source: str, rival_python: Path | None) -> dict[str, Any]:
    """Without `rival_python`, the rival's stored curves are kept."""
    own, rivals = STEPS[name]
    if rival_python is None:
        theirs = json.loads((page.RESULTS / f"{name}.json").read_text())["PPO"]
    else:
        theirs = _of_rival(source, rivals, rival_python)
    return {"auto": _of_auto(source, own), "PPO": theirs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rival-python", type=Path, help="without it, only `auto` is run")
    parser.add_argument("--pomdp-files", nargs="*", type=Path, default=[], metavar="DIR")
    parser.add_argument(
        "--tasks", nargs="*", choices=STEPS, default=list(STEPS), help="none only redraws"
    )
    options = parser.parse_args()
    for name in options.tasks:
        if (source := located(TASKS[name].env, options.pomdp_files)) is None:
            sys.exit(f"no folder of --pomdp-files has {TASKS[name].env}")
        text = json.dumps(measure(name, source, options.rival_python))
        rounded = json.loads(text, parse_float=lambda number: float(f"{float(number):.4g}"))
        write_atomically(page.RESULTS / f"{name}.json", json.dumps(rounded) + "\n")
    page.write([name for name in STEPS if (page.RESULTS / f"{name}.json").exists()])


if __name__ == "__main__":
    main()
