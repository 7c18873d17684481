"""Counts how often `fit` invents memory: `python -m experiments.fit_memory`.

In these logs the reward and the next observation depend only on the last observation and the
action. Half are contextual bandits, and in half the actions also move the observation. Half were
logged at random, and half by a behaviour with habits of its own in each observation.
"""

import argparse
import warnings
from typing import Any

import numpy as np

import phimdp_jax as phi
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.learning.advice.log_fit import fit_steps, logged_steps
from phimdp_jax.logs.history_log import log_from_arrays
from phimdp_jax.runs.fitting import fitting_agent

LOGS, ROWS = 100, (100, 10_000)
SHAPES = ((2, 2), (4, 2), (6, 3))  # observations and actions; each shape has to be compiled


def memoryless_log(number: int, seed: int) -> dict[str, Any]:
    rng, (seen, actions) = np.random.default_rng([seed, number]), SHAPES[number % len(SHAPES)]
    rows = round(np.geomspace(*ROWS, LOGS)[number])
    moves = rng.dirichlet(np.full(seen, 2), (seen, actions))
    moves = moves if number % 2 else np.broadcast_to(moves[0, 0], moves.shape)
    habits = rng.dirichlet(np.full(actions, 2 if number % 4 < 2 else 1e6), seen)
    pay, observation, steps = rng.uniform(0.1, 0.9, (seen, actions)), 0, []
    for _ in range(rows):
        action = rng.choice(actions, p=habits[observation])
        steps.append((observation, action, float(rng.random() < pay[observation, action])))
        observation = rng.choice(seen, p=moves[observation, action])
    columns = map(np.array, zip(*steps, strict=True))
    return dict(zip(("observation", "action", "reward"), columns, strict=True))


def has_memory(controller: phi.Controller) -> bool:
    return controller.contexts is None or max(map(len, controller.contexts)) > 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    configure_jax()
    warnings.simplefilter("ignore")
    agent, invented = fitting_agent("auto", None, None), 0
    for number in range(LOGS):
        log = log_from_arrays(memoryless_log(number, seed))
        fitted = fit_steps(agent, log, logged_steps(log), room=ROWS[1])
        invented += (found := has_memory(fitted.controller))
        print(f"{len(log.episodes):,} steps: {fitted.source}", "with memory" * found, flush=True)
    print(f"{invented} of {LOGS} controllers have memory.")


if __name__ == "__main__":
    main()
