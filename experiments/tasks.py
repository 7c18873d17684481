"""Runs `auto` on Gymnasium tasks, and scores each exported module on fresh episodes.

Each seed's row is stored as it ends, and a row that is there already is not run again.
"""

import argparse
import inspect
import json
import sys
import time
import types
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

import phimdp_jax as phi
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.support.atomic import write_atomically

FIRST_SEED = 1_000  # methods are developed on lower seeds
FIRST_EPISODE = 10**6
TUNING_STEPS, TUNING_SEED = 150_000, 0  # for a rule that `auto` is compared with
COLUMNS = ("Return", "Seeds", "Lines")
Row = dict[str, Any]


class Task(NamedTuple):
    name: str  # Gymnasium's
    steps: int
    kwargs: dict[str, Any] = {}  # noqa: RUF012 - it is never changed
    rivals: Mapping[str, Callable[["Task"], phi.Controller]] = {}  # what it is compared with
    episodes: int = 100  # of a score
    horizon: int = sys.maxsize  # steps, after which the score cuts an episode short
    seeds: range = range(FIRST_SEED, FIRST_SEED + 4)

    def environment(self) -> Any:
        return phi.make_environment(f"gym:{self.name}", kwargs=self.kwargs)


def tuned(rules: str, task: Task) -> phi.Controller:
    how: Any = {"seeds": 1, "seed": TUNING_SEED, "steps": TUNING_STEPS, "checkpoints": []}
    start = phi.Controller.from_rules(rules)
    return phi.tune(task.environment(), start, **how).controllers[TUNING_SEED]


def score(task: Task, controller: phi.Controller) -> float:
    """The mean return. The module is given the observations as the environment shows them."""
    module: Any = types.ModuleType("exported")
    exec(controller.export("python"), vars(module))
    env, raw_action = gymnasium.make(task.name, **task.kwargs), task.environment().raw_action
    masks, total = getattr(env.unwrapped, "action_masks", lambda: None), 0.0
    draws = "seed" in inspect.signature(module.reset).parameters
    for episode in range(FIRST_EPISODE, FIRST_EPISODE + task.episodes):
        state = module.reset(env.reset(seed=episode)[0], *[episode] * draws)
        for _ in range(task.horizon):
            action = module.act(state, masks())
            numbers = action if isinstance(action, list) else module.ACTIONS.index(action)
            seen, reward, *ends, _ = env.step(raw_action(numbers))
            state, total = module.step(state, action, seen, reward), total + float(reward)
            if any(ends):
                break
    return total / task.episodes


def measure(tasks: Mapping[str, Task], results: Path, about: str) -> bool:
    """Those that the command line names. It says whether their rows were stored."""
    parser = argparse.ArgumentParser(description=about.partition("\n")[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(tasks))
    parser.add_argument("--seeds", type=int, nargs="+", help="by default, each task's own")
    parser.add_argument("--no-store", action="store_true", help="only print, with the rules")
    options = parser.parse_args()
    configure_jax()
    warnings.filterwarnings("ignore", "The .* are taken to be")
    for name in options.tasks or tasks:
        task = tasks[name]
        for player in (*task.rivals, *(options.seeds or task.seeds)):
            path = _path(results, name, player)
            if options.no_store or not path.exists():
                row = _row(task, player)
                rules = row["rules"] * options.no_store
                print(f"{name}, {player}: {row['return']:.4g}", *rules, sep="\n", flush=True)
                if not options.no_store:
                    write_atomically(path, json.dumps(row, indent=1) + "\n")
    return not options.no_store


def stored(results: Path, name: str, task: Task) -> tuple[list[Row], dict[str, float]]:
    """The seeds' rows, and the rivals' returns."""
    rows = [json.loads(x.read_text()) for x in sorted(results.glob(f"{name}.[0-9]*.json"))]
    paths = {rival: _path(results, name, rival) for rival in task.rivals}
    if not all(path.exists() for path in paths.values()):
        return [], {}
    return rows, {rival: json.loads(path.read_text())["return"] for rival, path in paths.items()}


def mean_and_worst(values: Any, form: str = ".4g") -> str:
    return f"{np.mean(values):z{form}} ({np.min(values):z{form}})"


def cells(rows: list[Row]) -> tuple[str, str, str]:
    """Under `COLUMNS`."""
    lines = max(len(row["rules"]) for row in rows)
    return mean_and_worst([row["return"] for row in rows]), str(len(rows)), str(lines)


def _path(results: Path, name: str, player: str | int) -> Path:
    return results / f"{name}.{str(player).replace(' ', '-')}.json"


def _row(task: Task, player: str | int) -> Row:
    """Of a rival, or of a seed of `auto`."""
    began, about = time.process_time(), {}
    if isinstance(player, str):
        controller = task.rivals[player](task)
    else:
        how: Any = {"seeds": 1, "seed": player, "steps": task.steps, "checkpoints": []}
        run = phi.run(task.environment(), preset="auto", **how)
        controller, about = run.controllers[player], {"from": run.rows[-1].get("map")}
        about["seconds"] = round(time.process_time() - began)
    return {"return": score(task, controller), **about, "rules": str(controller).split("\n")}
