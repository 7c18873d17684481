"""Runs the comparison, stores every seed's result, and redraws the results in docs/results.md.

python -m experiments.quality --pomdp-files DIR...            everything
python -m experiments.quality --variants auto no-latent --tasks tiger --no-store    a quick look
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from experiments.quality import page, store
from experiments.quality.plan import AGENTS, FIRST_SEED, LARGE, SUITE, TASKS, VARIANTS
from phimdp_jax import OnlineAgent, make_environment
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.evaluation.yardsticks import best_fixed_action, planned_values
from phimdp_jax.learning.online import run_online
from phimdp_jax.learning.seeds import batch_size, run_batch
from phimdp_jax.runs.rows import headline_metric
from phimdp_jax.runs.running import set_up


def measure(variant: str, name: str, source: Any, seeds: range) -> list[store.Row]:
    (preset, settings), task = VARIANTS[variant], TASKS[name]
    setup = set_up(source, preset, settings=settings | dict(task.settings))
    env, agent, steps, results = setup.env, setup.agent, task.steps[-1], []
    size = batch_size(env, agent, len(seeds), steps)
    for start in range(0, len(seeds), size):
        batch = seeds[start : start + size]
        if isinstance(agent, OnlineAgent):
            options: Any = {"progress": lambda _: None, "evaluate_at": task.steps}
            results += [run_online(env, agent, seed, steps, **options) for seed in batch]
        else:
            results += run_batch(env, agent, batch, steps, room=size, report_at=task.steps)
    rows = [row for result in results for row in result.rows]
    metric = task.metric or headline_metric(rows)
    return [
        {"task": name, "steps": row["steps"], "seed": row["seed"], "score": round(row[metric], 6)}
        | {key: row.get(key) for key in ("states", "map")}
        for row in rows
    ]


def measure_yardsticks(name: str) -> list[store.Row]:
    env = make_environment(TASKS[name].env)
    fixed, planned = best_fixed_action(env), planned_values(env).gain
    assert fixed is not None and planned is not None
    return [{"task": name, "fixed": round(fixed[1], 6), "planned": round(planned, 6)}]


def located(env: Any, folders: Sequence[Path]) -> Any:
    """What to run for a task's `env`, or None if it is a file that none of the folders has."""
    if not (isinstance(env, str) and env.lower().endswith(".pomdp")):
        return env
    return next((str(folder / env) for folder in folders if (folder / env).exists()), None)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--variants", nargs="*", choices=VARIANTS, default=list(AGENTS))
    parser.add_argument("--tasks", nargs="*", choices=TASKS, default=list(TASKS))
    parser.add_argument("--pomdp-files", nargs="*", type=Path, default=[], metavar="DIR")
    parser.add_argument("--seeds", type=int, help="by default, each task's own number")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--no-store", action="store_true", help="only print")
    return parser.parse_args()


def main() -> None:
    options = _options()
    configure_jax()
    for name in options.tasks:
        task = TASKS[name]
        if (source := located(task.env, options.pomdp_files)) is None:
            print(f"{name}: skipped, as no folder of --pomdp-files has {task.env}")
            continue
        if task.best is None and not options.no_store and "auto" in options.variants:
            store.replace(store.YARDSTICKS, name, measure_yardsticks(name))
        seeds = range(options.seed, options.seed + (options.seeds or task.seeds))
        for variant in options.variants:
            if variant == "u-tree" and name not in SUITE:
                continue
            if variant == "paper" and name in LARGE:
                continue
            jax.clear_caches()  # compiled code would pile up
            rows = measure(variant, name, source, seeds)
            for steps in task.steps:
                scores = page.summary(store.scores(rows, name, steps), digits=4)
                print(f"{name} at {steps:,}, {variant}: {scores}", flush=True)
            if not options.no_store:
                store.replace(variant, name, rows)
    if not options.no_store:
        page.write()


if __name__ == "__main__":
    main()
