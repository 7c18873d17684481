"""Finds the steps that `auto` and PPO need, and redraws their table in docs/results.md.

    python -m experiments.rival [PROBLEM...] --rival-python PATH --pomdp-files DIR

Both are scored alike. A seed learns afresh for each budget in turn, and its policy is then frozen
and sampled, until that reaches the goal. What is stored is not run again.
"""

import functools
import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import phimdp_jax as phi
from experiments.pages import RESULTS_PAGE, refill, table
from experiments.quality import problems
from experiments.quality.problems import Problem, parser_for
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.support.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"
PROBLEMS = {
    "tiger": Problem("tiger", (0, 1.083789)),
    "cheese-maze": Problem("cheese-maze", (0, 67 / 43)),
    "t-maze": Problem("t-maze", (0, 4 / 12)),
    "network": problems.PROBLEMS["network"],
}
GOAL, SEEDS = 0.9, range(6_000, 6_016)
BUDGETS = [factor * 10**power for power in (3, 4, 5) for factor in (1, 2, 5)]
Learn = Callable[[Any, int, list[int]], list[float]]
"""From an environment, a budget of steps and some seeds, to each one's sampled reward."""


def by_auto(env: Any, steps: int, seeds: list[int]) -> list[float]:
    runs = (phi.run(env, preset="auto", seeds=1, seed=seed, steps=steps) for seed in seeds)
    return [run.rows[-1]["sampled_reward"] for run in runs]


def by_ppo(python: Path, env: Any, steps: int, seeds: list[int]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        _store_model(env, model := Path(folder, "model.npz"))
        command = (python, "-P", Path(__file__).with_name("ppo_worker.py"), model, steps, *seeds)
        return json.loads(subprocess.check_output([*map(str, command)]).splitlines()[-1])


def _store_model(env: Any, path: Path) -> None:
    """As tables with a row for each state and action, padded with the row's last outcome."""
    model = env.model
    firsts, lasts = model.offsets[:-1, None], model.offsets[1:, None] - 1
    entries = np.minimum(firsts + np.arange(np.max(lasts - firsts) + 1), lasts)
    columns = {"seen": model.observation, "state": model.next_state, "reward": model.reward}
    tables = {name: column[entries] for name, column in columns.items()}
    sizes = (env.spec.num_actions, env.spec.num_observations)
    np.savez(path, sizes=sizes, cumulative=model.cumulative()[entries], **tables)


def steps_needed(problem: Problem, env: Any, learn: Learn) -> list[int | None]:
    """For each seed, the first budget that is enough."""
    needed: dict[int, int | None] = dict.fromkeys(SEEDS)
    for steps in BUDGETS:
        if left := [seed for seed in SEEDS if needed[seed] is None]:
            shares = problem.shares(env, learn(env, steps, left))
            needed |= {seed: steps for seed, x in zip(left, shares, strict=True) if x >= GOAL}
    return [*needed.values()]


def _cell(path: Path) -> str:
    """The later of the two middle seeds, and the last."""
    if not path.exists():
        return "not run"
    needed = sorted(steps or np.inf for steps in json.loads(path.read_text()))
    middle, worst = (
        f"{x:,}" if np.isfinite(x) else f"over {BUDGETS[-1]:,}"
        for x in (needed[len(needed) // 2], needed[-1])
    )
    return f"{middle} ({worst})"


if __name__ == "__main__":
    parser = parser_for(__doc__, PROBLEMS)
    parser.add_argument("--rival-python", type=Path, help="one with POBAX; or only `auto` is run")
    options, agents = parser.parse_args(), dict[str, Learn](auto=by_auto)
    if options.rival_python:
        agents["ppo"] = functools.partial(by_ppo, options.rival_python)
    configure_jax()
    for name in options.problems or PROBLEMS:
        for agent, learn in agents.items():
            if not (path := RESULTS / f"{name}.{agent}.json").exists():
                env = PROBLEMS[name].environment(options.pomdp_files)
                print(name, agent, found := steps_needed(PROBLEMS[name], env, learn), flush=True)
                write_atomically(path, json.dumps(found) + "\n")
    rows = ([x, *(_cell(RESULTS / f"{x}.{y}.json") for y in ("auto", "ppo"))] for x in PROBLEMS)
    refill(RESULTS_PAGE, {"rival": table(("Problem", "`auto`", "PPO"), rows)})
