"""Learns each sensor task, scores the exported module, and redraws the tables of docs/sensors.md.

python -m experiments.sensors [--tasks NAME...]
python -m experiments.sensors --rival-python PATH     PPO and its tree, in place of `auto`
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import types
from pathlib import Path
from typing import Any

import phimdp_jax as phi
from experiments.command_cost import measure
from experiments.sensors import page, plan
from phimdp_jax.controllers.rules import rules

ROOT = Path(__file__).parents[2]


def exported_score(task: plan.Task, seed: int, controller: phi.Controller) -> float:
    module: Any = types.ModuleType("exported")
    exec(controller.export("python"), vars(module))
    state: Any = None

    def first(observation: Any) -> int:
        nonlocal state
        state = module.reset(observation)
        return int(module.act(state))

    def then(observation: Any, reward: float) -> int:
        nonlocal state
        state = module.step(state, module.act(state), observation, reward)
        return int(module.act(state))

    return plan.score(task, seed, first, then)


def of_auto(name: str, seed: int) -> dict[str, Any]:
    task = plan.TASKS[name]
    settings = [f"--set=env.kwargs.{key}={json.dumps(x)}" for key, x in task.kwargs.items()]
    settings.append(f"--checkpoints={task.steps}")
    with tempfile.TemporaryDirectory() as folder:
        which = ("--seeds=1", f"--seed={seed}", f"--steps={task.steps}", f"--out={folder}/run")
        cost = measure("run", task.env, "--preset=auto", *which, *settings)
        controller = phi.Controller.load(f"{folder}/run/controllers/seed-{seed}.json")
    if (name, seed) == page.SHOWN:
        controller.save(page.RESULTS / page.CONTROLLER, overwrite=True)
    tests = len(controller.senses.tests) if controller.senses else None
    size = {"lines": len(rules(controller)), "states": controller.num_states, "tests": tests}
    spent = {"seconds": cost.cpu_seconds, "megabytes": cost.peak_megabytes}
    return {"score": exported_score(task, seed, controller)} | size | spent


def of_rivals(name: str, seed: int, python: Path) -> dict[str, Any]:
    command = [python, "-m", "experiments.sensors.ppo_worker", name, str(seed)]
    finished = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)  # type: ignore[arg-type]
    if finished.returncode:
        sys.exit(finished.stderr)
    return json.loads(finished.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tasks", nargs="*", choices=plan.TASKS, help="none only redraws")
    parser.add_argument("--seed", type=int, default=plan.FIRST_SEED, help="the first seed")
    parser.add_argument("--rival-python", type=Path, help="one with stable-baselines3")
    options = parser.parse_args()
    python, seeds = options.rival_python, range(options.seed, options.seed + plan.SEEDS)
    usual = plan.CONTROL if python else plan.TASKS
    paths = (str(ROOT), os.environ.get("PYTHONPATH"))  # so that the command finds the plants
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    for name in usual if options.tasks is None else options.tasks:
        rows = []
        for seed in seeds:
            found = of_rivals(name, seed, python) if python else of_auto(name, seed)
            rows.append({"seed": seed} | found)
            print(name, rows[-1], flush=True)
        page.store("rivals" if python else "auto", name, rows)
    page.write()


if __name__ == "__main__":
    main()
