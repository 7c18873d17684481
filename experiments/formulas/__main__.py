"""Runs `auto` on tasks that suit formulas, and scores the exported module on fresh episodes.

    python -m experiments.formulas [TASK...] [--seeds N] [--seed FIRST] [--no-store]

Each seed's row is stored as it ends, and a row that is there already is not run again. The landers
need the package box2d, and the last two tasks need mujoco.
"""

import argparse
import json
import time
import types
import warnings
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import phimdp_jax as phi
from experiments.formulas.tasks import TASKS, Task
from experiments.pages import DOCS, refill, table
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.support.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"
FIRST_SEED = 1_000  # formulas are developed on lower seeds
EPISODES, FIRST_EPISODE = 100, 10**6


def score(task: Task, controller: phi.Controller) -> float:
    """The mean return. The module is given the observations as the environment shows them."""
    module: Any = types.ModuleType("exported")
    exec(controller.export("python"), vars(module))
    env, returns = gymnasium.make(task.name, **task.kwargs), np.zeros(EPISODES)
    space: Any = env.action_space
    masks = getattr(env.unwrapped, "action_masks", lambda: None)
    for episode in range(EPISODES):
        state, has_ended = module.reset(env.reset(seed=FIRST_EPISODE + episode)[0]), False
        while not has_ended:
            action = module.act(state, masks())
            numbers = action if isinstance(action, list) else module.ACTIONS.index(action)
            seen, reward, *ends, _ = env.step(
                np.reshape(numbers, space.shape).astype(space.dtype)[()]
            )
            state, has_ended = module.step(state, action, seen, reward), any(ends)
            returns[episode] += reward
    return float(returns.mean())


def measured(task: Task, seed: int) -> dict[str, Any]:
    began, how = time.process_time(), {"seeds": 1, "seed": seed, "steps": task.steps}
    run = phi.run(task.environment(), preset="auto", checkpoints=[], **how)  # type: ignore[arg-type]
    seconds, lines = time.process_time() - began, str(run.controllers[seed]).split("\n")
    row = {"return": score(task, run.controllers[seed]), "from": run.rows[-1].get("map")}
    return row | {"seconds": round(seconds), "rules": lines}


def summary() -> str:
    lines = []
    for name, task in TASKS.items():
        if rows := [json.loads(x.read_text()) for x in sorted(RESULTS.glob(f"{name}.[0-9]*.json"))]:
            returns, texts = [row["return"] for row in rows], [row["rules"] for row in rows]
            rival = RESULTS / f"{name}.rival.json"
            beside = (
                f"{json.loads(rival.read_text())['return']:.4g}, {task.rival}" if task.rules else ""
            )
            size = f"{max(map(len, texts))}, {max(len(line) for x in texts for line in x)}"
            each = ", ".join(f"{x:.4g}" for x in returns)
            lines.append([name, f"{task.steps:,}", f"{np.mean(returns):.4g}", each, beside, size])
    return table(("Task", "Steps", "Return", "Each seed", "Beside", "Most lines, widest"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(TASKS))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--no-store", action="store_true", help="only print, with the rules")
    options = parser.parse_args()
    configure_jax()
    warnings.filterwarnings("ignore", "The .* are taken to be")
    for name in options.tasks or TASKS:
        task, seeds = TASKS[name], range(options.seed, options.seed + options.seeds)
        for seed in [*[None] * bool(task.rules), *seeds]:
            path = RESULTS / f"{name}.{'rival' if seed is None else seed}.json"
            if path.exists() and not options.no_store:
                continue
            if seed is None and task.rules:
                row = {
                    "return": score(task, rival := task.rules(task)),
                    "rules": str(rival).split("\n"),
                }
            else:
                row = measured(task, seed or 0)
            print(name, seed, json.dumps(row, indent=1 if options.no_store else None), flush=True)
            if not options.no_store:
                write_atomically(path, json.dumps(row, indent=1) + "\n")
    if not options.no_store:
        refill(DOCS / "formulas.md", {"formulas": summary()})


if __name__ == "__main__":
    main()
