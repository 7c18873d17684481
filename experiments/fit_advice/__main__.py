"""Fits generated logs, and compares the advice and its interval with the truth.

python -m experiments.fit_advice [--logs N] [--seed FIRST] [--kinds NUMBER...] [--no-store]
"""

import argparse
import csv
import itertools
import json
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import phimdp_jax as phi
from experiments.fit_advice.worlds import KINDS, Actor, Row, World
from experiments.pages import RESULTS_PAGE, refill, table
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.support.atomic import write_atomically

STORED = Path(__file__).parent / "results" / "logs.csv"
FIRST_SEED = 1_000  # `fit` is developed on lower seeds
TRUE_STEPS = 100_000  # simulated, for a value whose error is small beside any log's


def as_log(world: World, rows: int, seed: int) -> list[Row]:
    """With only the columns that a team would have."""
    log = []
    for step in itertools.islice(world.steps(None, seed), rows):
        seen, row = step["seen"], {name: step[name] for name in ("action", "reward")}
        row |= {"observation": seen}
        row |= {"episode": step["episode"]} if world.stops or world.ends is not None else {}
        log.append(row | ({} if world.ends is None else {"terminated": step["terminated"]}))
    return log


def as_actor(controller: phi.Controller) -> Actor:
    runner, known, action = controller.runner(), set(controller.observations), "0"

    def act(seen: Any, reward: float | None) -> int:
        nonlocal action
        if isinstance(seen, dict):
            seen = [*seen.values()]
        elif seen not in known:  # it has no rule, so the last action is repeated
            return int(action)
        action = runner.reset(seen) if reward is None else runner.step(seen, reward)
        return int(action)

    runner.reset(controller.observations[0] if controller.sensors is None else [0.0] * 4)
    return act


def true_value(world: World, actor: Actor | None, per: str, seed: int) -> float:
    total = 0.0
    for step in itertools.islice(world.steps(actor, seed), TRUE_STEPS):
        total += step["reward"]
    return total / (TRUE_STEPS if per == "step" else step["episode"] + 0.5)


def trial(kind: str, seed: int) -> Row:
    draw, sizes, _ = KINDS[kind]
    world, rows = draw(np.random.default_rng(seed)), sizes[seed % len(sizes)]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        controller = phi.fit(as_log(world, rows, 4 * seed), out=folder)
        worth = json.loads(Path(folder, "worth.json").read_text())
    actors = {"advice": as_actor(controller), "behaviour": None}
    found = {name: true_value(world, a, worth["per"], 4 * seed + 2) for name, a in actors.items()}
    found |= {name: worth[name] for name in ("estimate", "low", "high")}
    found["most"] = 1 if worth["per"] == "step" or world.pays_at_end else np.inf
    rounded = {name: value and round(value, 4) for name, value in found.items()}
    return {"kind": kind, "seed": seed, "rows": rows} | rounded


def summary(rows: list[Row]) -> str:
    lines = []
    for kind in KINDS:
        names = ("advice", "behaviour", "estimate", "low", "high", "most")
        own = [[row[name] for name in names] for row in rows if row["kind"] == kind]
        numbers = [[np.nan if cell in ("", None) else float(cell) for cell in row] for row in own]
        if not numbers:
            continue
        advice, behaviour, estimate, low, high, most = np.array(numbers).T
        holds = np.isfinite(estimate) & (low <= advice) & (advice <= high)
        counts = (advice < behaviour, holds, (low < 0) | (high > most))
        gain, width = np.median(advice / behaviour - 1), np.nanmedian((high - low) / behaviour)
        cells = (len(own), *(flags.sum() for flags in counts), f"{gain:+.0%}", f"{width:.0%}")
        lines.append([kind, *map(str, cells)])
    header = ("Kind", "Logs", "Advice is worse", "Interval holds", "Impossible ends")
    return table((*header, "Median gain", "Median width"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kinds", nargs="*", type=int, default=range(len(KINDS)), help="from 0")
    parser.add_argument("--logs", type=int, help="by default, each kind's own number")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--no-store", action="store_true", help="only print")
    options, rows = parser.parse_args(), []
    configure_jax()
    kinds = [[*KINDS][number] for number in options.kinds]
    for kind in kinds:
        for seed in range(options.seed, options.seed + (options.logs or KINDS[kind][2])):
            rows.append(trial(kind, seed))
            print(*rows[-1].values(), flush=True)
        jax.clear_caches()  # compiled code would pile up
    if not options.no_store:
        earlier = csv.DictReader(STORED.read_text().splitlines() if STORED.exists() else [])
        rows += [row for row in earlier if row["kind"] not in kinds]
        write_atomically(STORED, to_csv(sorted(rows, key=lambda row: [*KINDS].index(row["kind"]))))
        refill(RESULTS_PAGE, {"advice": summary(rows)})
    print(summary(rows))


if __name__ == "__main__":
    main()
