"""Prints the mean share of the best known gain that `auto` earns within a budget of states.

python -m experiments.state_budgets --pomdp-files DIR
"""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import phimdp_jax as phi
from experiments import pages
from experiments.quality import store
from experiments.quality.__main__ import located
from experiments.quality.plan import FIRST_SEED, SUITE
from experiments.steps import started
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.learning import compiled
from phimdp_jax.learning.reporting import report
from phimdp_jax.learning.schedule import fit_times
from phimdp_jax.learning.seeds import stepper_for
from phimdp_jax.runs.running import set_up

NAMES, BUDGETS = ("hallway", "milos-aaai97", "4x5x2.95"), (2, 4, 7, 10, 15, 20, 30, None)


def measure(name: str, source: str) -> Iterator[float]:
    """The gains, by seed and budget. A budget changes nothing that is learned, so one run does."""
    setup, task = set_up(source, "auto"), SUITE[name]
    agent: Any = setup.agent
    seeds = range(FIRST_SEED, FIRST_SEED + task.seeds)
    stepper, states = (
        stepper_for(setup.env, agent),
        started(setup.env, agent, seeds, task.steps[-1]),
    )
    for until in fit_times(agent, task.steps[-1]):
        states = compiled.fit(agent, stepper.gather(states, until))()
    for state in states:
        for budget in BUDGETS:
            limited = dataclasses.replace(agent, state_budget=budget)
            controller, _ = report(limited, state)
            gain = phi.exact_gain(setup.env, state.view.restored(controller))
            assert gain is not None
            yield gain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--pomdp-files", nargs="*", type=Path, default=[], metavar="DIR")
    folders = parser.parse_args().pomdp_files
    configure_jax()
    lines = []
    for name in NAMES:
        if (source := located(SUITE[name].env, folders)) is not None:
            low, best = store.yardsticks(name)
            gains = np.reshape([*measure(name, source)], (-1, len(BUDGETS))).mean(0)
            lines.append([name, *(f"{(gain - low) / (best - low):.2f}" for gain in gains)])
    print(pages.table(["Most states", *(str(budget or "any") for budget in BUDGETS)], lines))


if __name__ == "__main__":
    main()
