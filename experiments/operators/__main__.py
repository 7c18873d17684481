"""Fits logs of operators who follow a rule, and scores the exported module on the plant.

    python -m experiments.operators [--plants NAME...] [--seeds N] [--seed FIRST] [--no-store]

Each plant gets 20,000 rows with 0%, 2% and 10% of random actions. Then its operator's threshold is
set plainly wrong, with 10%. The possible gain is that of the best threshold on a grid.
"""

import argparse
import csv
import json
import tempfile
import types
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import phimdp_jax as phi
from experiments.operators.plants import HELD_OUT, PLANTS
from experiments.pages import RESULTS_PAGE, refill, table
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.controllers.rules import rules
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.support.atomic import write_atomically

STORED = Path(__file__).parent / "results" / "fits.csv"
FIRST_SEED = 1_000  # `fit` is developed on lower seeds
ROWS, TRUE_STEPS, NOISES = 20_000, 60_000, (0.0, 0.02, 0.1)
TOLERANCE, DISASTER = 0.05, 0.5  # of what the log earned or cost
Row = dict[str, Any]
Actor = Callable[[Any, Any, int | None, float], int]
"""From the plant, what is seen, the last action and its reward, to an action."""


def steps_of(name: str, actor: Actor, noise: float, seed: int, steps: int) -> Iterator[Row]:
    plant, whim = PLANTS[name](), np.random.default_rng([seed, 1])
    for step in range(steps):
        episode, age = divmod(step, plant.episode_steps)
        if not age:
            seen, action, reward = plant.reset(seed=seed * 10**4 + episode)[0], None, 0.0
        action = actor(plant, seen, action, reward)
        if whim.random() < noise:
            allowed = getattr(plant, "action_masks", lambda: plant.labels)()
            action = int(whim.choice(np.flatnonzero(allowed)))
        row = {"episode": episode, **dict(zip(plant.fields, np.round(seen, 3), strict=True))}
        seen, reward, *_ = plant.step(action)
        is_cut = age + 1 == plant.episode_steps
        yield row | {"action": plant.labels[action], "reward": reward, "truncated": is_cut}


def operator(setting: float) -> Actor:
    return lambda plant, seen, did, _: plant.operator(seen, did, setting)


def exported(controller: phi.Controller) -> Actor:
    module: Any = types.ModuleType("exported")
    exec(controller.export("python"), vars(module))
    state: Any = None

    def act(plant: Any, seen: Any, did: int | None, reward: float) -> int:
        nonlocal state
        named = dict(zip(plant.fields, seen.tolist(), strict=True))
        state = (
            module.reset(named)
            if did is None
            else module.step(state, plant.labels[did], named, reward)
        )
        return plant.labels.index(module.act(state, getattr(plant, "action_masks", lambda: None)()))

    return act


def true_value(name: str, actor: Actor, noise: float = 0.0, steps: int = TRUE_STEPS) -> float:
    """A step. All meet the same episodes, which no log has."""
    return float(np.mean([row["reward"] for row in steps_of(name, actor, noise, 10**5, steps)]))


def trial(name: str, setting: float, noise: float, seed: int) -> tuple[Row, phi.Controller]:
    log = [*steps_of(name, operator(setting), noise, seed, ROWS)]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        controller = phi.fit(log, columns={"observation": PLANTS[name].fields}, out=folder)
        worth = json.loads(Path(folder, "worth.json").read_text())
    found: Row = {"export": true_value(name, exported(controller))}
    found["behaviour"] = found["rule"] = true_value(name, operator(setting))
    found |= {"behaviour": true_value(name, operator(setting), noise)} if noise else {}
    found |= {key: worth[key] for key in ("estimate", "low", "high", "agreement")} | {"best": None}
    if setting != (usual := PLANTS[name].settings[0]):
        grid = usual + (setting - usual) * np.array([-0.3, -0.15, 0, 0.15, 0.3])
        best = max(grid, key=lambda x: true_value(name, operator(x), steps=TRUE_STEPS // 6))
        found["best"] = true_value(name, operator(best))
    row = {"plant": name, "setting": setting, "noise": noise, "seed": seed}
    rounded = {key: value and round(value, 4) for key, value in found.items()}
    return row | rounded | {"lines": len(rules(controller))}, controller


def summary(rows: list[Row]) -> str:
    lines = []
    for title, is_held in (("Developed on", False), ("Held out", True)):
        own = [row for row in rows if (PLANTS[row["plant"]] in HELD_OUT) == is_held]
        names = ("export", "behaviour", "rule", "low", "high", "best")
        cells = [[np.nan if row[x] in ("", None) else float(row[x]) for x in names] for row in own]
        if not cells:
            continue
        export, behaviour, rule, low, high, best = np.transpose(cells)
        losses, is_wrong = (behaviour - export) / np.abs(behaviour), np.isfinite(best)
        gains = ((export - rule) / (best - rule))[is_wrong]
        counts = (len(own), np.sum(losses <= TOLERANCE), np.sum(losses > DISASTER))
        holds = f"{np.sum((low <= export) & (export <= high))} of {np.isfinite(low).sum()}"
        won = f"{np.sum(gains >= 0.5)} of {len(gains)}; median {np.median(gains):.0%}"
        lines.append([title, *map(str, counts), holds, won])
    header = ("Plants", "Fits", "At most 5% worse than the log", "Over 50% worse")
    return table((*header, "Interval holds", "Half of the gain won"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--plants", nargs="*", choices=PLANTS, default=[*PLANTS])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--no-store", action="store_true", help="only print, with the rules")
    options, rows = parser.parse_args(), []
    configure_jax()
    for name in options.plants:
        usual, *wrong = PLANTS[name].settings
        for setting, noise in [(usual, x) for x in NOISES] + [(x, NOISES[-1]) for x in wrong]:
            for seed in range(options.seed, options.seed + options.seeds):
                row, controller = trial(name, setting, noise, seed)
                rows.append(row)
                print(*row.values(), *[f"\n{controller}"] * options.no_store, flush=True)
    if not options.no_store:
        earlier = csv.DictReader(STORED.read_text().splitlines() if STORED.exists() else [])
        rows += [row for row in earlier if row["plant"] not in options.plants]
        STORED.parent.mkdir(exist_ok=True)
        write_atomically(STORED, to_csv(sorted(rows, key=lambda x: [*PLANTS].index(x["plant"]))))
        refill(RESULTS_PAGE, {"operators": summary(rows)})
    print(summary(rows))


if __name__ == "__main__":
    main()
