"""Runs `auto` from each plant's hand rule, and scores the result at every checkpoint.

    python -m experiments.plants [--plants NAME ...] [--seeds N] [--seed FIRST] [--steps N]

A share is the controller's cost over the hand rule's, on the same fresh episodes, so below 1 is
better. Traffic also gets a guard on the longest red time, and its breaches are counted.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import gymnasium

import phimdp_jax as phi
from experiments.plants import PLANTS, Traffic
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.whole_seeds import Job, run_seed
from phimdp_jax.runs.running import set_up

LONGEST_RED = 18
GUARDS = f"""
never north-south if phase = 0 and elapsed >= {LONGEST_RED}
never east-west if phase = 1 and elapsed >= {LONGEST_RED}
"""
SCORING: Any = {"seeds": 4, "seed": 10**6, "steps": 7_200}  # about a hundred episodes


class Watched(gymnasium.Wrapper):
    breaches = 0  # in all copies, whether they are learned in or scored in

    def step(self, action: Any) -> Any:
        result, plant = super().step(action), self.unwrapped
        Watched.breaches += isinstance(plant, Traffic) and plant.elapsed > LONGEST_RED
        return result


def measure(name: str, seeds: range, steps: int, folder: Path) -> None:
    text = Path(__file__).with_name(f"{name}.rules").read_text() + GUARDS * (name == "traffic")
    (path := folder / f"{name}.rules").write_text(text)
    source = f"plants/{PLANTS[name].__name__}-v0"
    setup: Any = set_up(lambda: Watched(gymnasium.make(source)), "auto", rules=path)
    scores: dict[str, Any] = {}

    def score(controller: Any) -> float:
        if (key := controller.export("rules")) not in scores:
            scores[key] = phi.evaluate(setup.env, controller, **SCORING).episode_return
        return scores[key]

    by_hand = score(phi.Controller.load(path))
    for seed in seeds:
        shares = []
        for result in run_seed(setup.env, Job(setup.agent, checkpoints(steps), False), seed):
            shares.append(score(result.controller) / by_hand)
        print(
            f"{name}, seed {seed}: worst share {max(shares):.3f}, last {shares[-1]:.3f}, from "
            f"{result.rows[-1]['map']}; {Watched.breaches} breaches so far",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["thermostat", "traffic", "stock"]
    parser.add_argument("--plants", nargs="+", choices=names, default=names)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--seed", type=int, default=5000)
    parser.add_argument("--steps", type=int, default=50_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for plant in given.plants:
            measure(plant, range(given.seed, given.seed + given.seeds), given.steps, Path(scratch))
