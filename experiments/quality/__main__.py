"""Runs the comparison, stores every seed's result, and refills the tables of docs/auto.md.

python -m experiments.quality --pomdp-files DIR            everything
python -m experiments.quality --variants auto --tasks tiger --seeds 8 --no-store    a quick look
"""

import argparse
import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from experiments import pages
from experiments.quality.plan import ALL_TASKS, EARLY_TASKS, EARLY_VARIANTS, TASKS, VARIANTS, Task
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.learning.seeds import batch_size, run_batch
from phimdp_jax.runs.rows import headline_metric, to_csv
from phimdp_jax.runs.running import set_up
from phimdp_jax.runs.statistics import bootstrap_interval
from phimdp_jax.support.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"
SEEDS = 16


def measure(variant: str, name: str, env: str, seeds: range) -> list[dict[str, Any]]:
    (preset, settings), targets = VARIANTS[variant], ALL_TASKS[name].targets
    setup, steps, rows = set_up(env, preset, settings=settings), max(targets), []
    lanes = batch_size(setup.env, setup.agent, len(seeds), steps)
    for start in range(0, len(seeds), lanes):
        batch = seeds[start : start + lanes]
        results = run_batch(setup.env, setup.agent, batch, steps, lanes=lanes, report_at=targets)
        rows += [row for result in results for row in result.rows]
    metric = headline_metric(rows)
    return [
        {"task": name, "steps": row["steps"], "seed": row["seed"], "score": round(row[metric], 6)}
        for row in rows
    ]


def stored(variant: str) -> list[dict[str, Any]]:
    path = RESULTS / f"{variant}.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def scores(rows: list[dict[str, Any]], name: str, steps: int) -> np.ndarray:
    chosen = (row for row in rows if row["task"] == name and int(row["steps"]) == steps)
    return np.array([float(row["score"]) for row in chosen])


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4) + 0.0:.3g}"


def summary(values: np.ndarray) -> str:
    if len(values) == 0:
        return "not run"
    low, high = bootstrap_interval(values)
    text = f"**{figure(values.mean())}** ({figure(low)}, {figure(high)}); {figure(values.min())}"
    return text if len(values) == SEEDS else f"{text} [{len(values)}]"


def comparison(tasks: dict[str, Task], variants: Sequence[str]) -> str:
    rows = [stored(variant) for variant in variants]
    lines = [
        [name, f"{steps:,}", *(summary(scores(own, name, steps)) for own in rows)]
        for name, task in tasks.items()
        for steps in task.targets
    ]
    return pages.table(["Task", "Steps", *(f"`{variant}`" for variant in variants)], lines)


def targets() -> str:
    rows, lines = stored("auto"), []
    for name, task in TASKS.items():
        for steps, target in task.targets.items():
            if len(values := scores(rows, name, steps)) == 0:
                continue
            value = np.median(values) if task.by_median else values.mean()
            result = f"{figure(value)} ({'median' if task.by_median else 'mean'})"
            best = "" if task.best is None else figure(task.best)
            share = f"{value / task.best:.1%}" if task.best and task.best > 0 else ""
            met = "yes" if value >= target else "**no**"
            lines.append([name, f"{steps:,}", best, result, share, figure(target), met])
    return pages.table(["Task", "Steps", "Best known", "`auto`", "Share", "Target", "Met"], lines)


def tables() -> dict[str, str]:
    return {
        "targets": targets(),
        "comparison": comparison(TASKS, list(VARIANTS)),
        "early": comparison(EARLY_TASKS, EARLY_VARIANTS),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--variants", nargs="*", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--tasks", nargs="*", choices=ALL_TASKS, default=list(ALL_TASKS))
    parser.add_argument(
        "--pomdp-files", type=Path, metavar="DIR", help="where Cassandra's files are"
    )
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--no-store", action="store_true", help="only print")
    options = parser.parse_args()
    configure_jax()
    for variant in options.variants:
        for name in options.tasks:
            if name in EARLY_TASKS and variant not in EARLY_VARIANTS:
                continue
            env = ALL_TASKS[name].env
            if env.endswith(".POMDP"):
                if options.pomdp_files is None:
                    print(f"{name}: skipped, as it needs --pomdp-files")
                    continue
                env = str(options.pomdp_files / env)
            jax.clear_caches()  # compiled code would pile up
            rows = measure(variant, name, env, range(options.seed, options.seed + options.seeds))
            for steps in ALL_TASKS[name].targets:
                print(
                    f"{name} at {steps:,}, {variant}: {summary(scores(rows, name, steps))}",
                    flush=True,
                )
            if not options.no_store:
                others = [row for row in stored(variant) if row["task"] != name]
                ordered = sorted(others + rows, key=lambda row: list(ALL_TASKS).index(row["task"]))
                write_atomically(RESULTS / f"{variant}.csv", to_csv(ordered))
    if not options.no_store:
        pages.refill(pages.DOCS / "auto.md", tables())


if __name__ == "__main__":
    main()
