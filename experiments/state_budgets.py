"""Plots what `auto` earns within a budget of states, for docs/controllers.md.

python -m experiments.state_budgets --pomdp-files DIR
"""

import argparse
import dataclasses
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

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
from phimdp_jax.support.atomic import write_atomically

NAMES, BUDGETS = ("hallway", "milos-aaai97", "4x5x2.95"), (2, 4, 7, 10, 15, 20, 30, None)
FILE = "budgets"


def measure(name: str, source: str) -> Iterator[store.Row]:
    """What `--max-states` gives. A budget changes nothing that is learned, so one run does."""
    setup, task = set_up(source, "auto"), SUITE[name]
    agent: Any = setup.agent
    seeds = range(FIRST_SEED, FIRST_SEED + task.seeds)
    stepper, states = (
        stepper_for(setup.env, agent),
        started(setup.env, agent, seeds, task.steps[-1]),
    )
    for until in fit_times(agent, task.steps[-1]):
        states = compiled.fit(agent, stepper.gather(states, until))()
    for seed, state in zip(seeds, states, strict=True):
        for budget in BUDGETS:
            limited = dataclasses.replace(agent, state_budget=budget)
            controller, cost = report(limited, state)
            gain = phi.exact_gain(setup.env, state.view.restored(controller))
            assert gain is not None
            row = {"task": name, "seed": seed, "budget": budget, "states": controller.num_states}
            yield row | {"score": round(gain, 6), "budget_cost": cost and round(cost, 6)}


def points(name: str, budget: int | None) -> np.ndarray:
    """[2, seeds]: the states, and the shares."""
    (low, best), wanted = store.yardsticks(name), (name, str(budget or ""))
    rows = [row for row in store.stored(FILE) if (row["task"], row["budget"]) == wanted]
    return np.array([(int(r["states"]), (float(r["score"]) - low) / (best - low)) for r in rows]).T


def draw() -> bytes:
    figure = Figure(figsize=(8.5, 2.8), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(NAMES), sharey=True), NAMES, strict=True):
        by_budget = np.array([points(name, budget) for budget in BUDGETS])
        first = axes is figure.axes[0]
        axes.plot(*np.hstack([*by_budget]), ".", color="0.6", label="a seed" if first else None)
        axes.plot(*by_budget.mean(2).T, "o-", markersize=4, label="mean" if first else None)
        axes.set(title=name, xlabel="States", xscale="log")
        axes.set_xticks([2, 5, 10, 30, 100], ["2", "5", "10", "30", "100"])
        axes.grid(color="0.9")
    figure.axes[0].set_ylabel("Share of the best known")
    figure.axes[0].legend(frameon=False, loc="lower right")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--pomdp-files", nargs="*", type=Path, default=[], metavar="DIR")
    folders = parser.parse_args().pomdp_files
    configure_jax()
    for name in NAMES:
        if (source := located(SUITE[name].env, folders)) is not None:
            store.replace(FILE, name, list(measure(name, source)))
    write_atomically(store.RESULTS / "budgets.png", draw())
    shown = (10, 30, None)
    rows = [[name, *(f"{points(name, b)[1].mean():.2f}" for b in shown)] for name in NAMES]
    table = pages.table(["Mean share", "At most 10 states", "At most 30", "No budget"], rows)
    pages.refill(pages.DOCS / "controllers.md", {"budgets": table})


if __name__ == "__main__":
    main()
