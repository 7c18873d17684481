"""The figures and tables of docs/results.md, from the stored scores."""

import io
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import pages
from experiments.paper.figures import COLOURS
from experiments.quality import plan, store
from phimdp_jax.support.atomic import write_atomically

MARKERS = {"auto": "o", "paper": "s", "u-tree": "^"}
LOWEST = -0.25  # lower shares are drawn here, or one disaster would squeeze the rest together


def draw(tasks: Mapping[str, plan.Task], last_only: bool) -> bytes:
    """A row for each task: every seed's share as a tick, and their mean as a marker."""
    cases = [(name, steps) for name, task in tasks.items() for steps in task.steps[-last_only:]]
    figure = Figure(figsize=(7.5, 1.1 + 0.36 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for shift, agent in zip((-0.25, 0, 0.25), plan.AGENTS, strict=True):
        rows = store.stored(agent)
        style: dict[str, Any] = {"color": COLOURS[agent], "linestyle": "none"}
        label: str | None = agent
        for place, case in enumerate(cases):
            if len(shares := store.shares(rows, *case)):
                ticks, height = np.maximum(shares, LOWEST), place + shift
                axes.plot(ticks, np.full(len(ticks), height), marker="|", alpha=0.6, **style)
                mean = max(shares.mean(), LOWEST)
                axes.plot(mean, height, marker=MARKERS[agent], markersize=5, label=label, **style)
                label = None
    for place in range(0, len(cases), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
    names = [name if last_only else f"{name}, {steps:,} steps" for name, steps in cases]
    axes.set_yticks(range(len(cases)), names)
    axes.set_xticks(
        [LOWEST, 0, 0.25, 0.5, 0.75, 1], [f"≤ {LOWEST}", "0", "0.25", "0.5", "0.75", "1"]
    )
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlabel="Share (a tick for each seed, and their mean)")
    axes.grid(axis="x", color="0.85")
    figure.legend(loc="outside upper center", ncols=len(plan.AGENTS), frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def summary(values: np.ndarray, digits: int = 2) -> str:
    """The mean, and the worst seed."""
    if len(values) == 0:
        return "not run"
    mean, worst = (round(value, digits) + 0.0 for value in (values.mean(), values.min()))
    return f"{mean:,.{digits}f} ({worst:,.{digits}f})"


def _winners(rows: list[store.Row]) -> str:
    counted = Counter(row["map"] for row in rows).most_common()
    return ", ".join(f"{name} {seeds}" for name, seeds in counted)


def _share_table(tasks: Mapping[str, plan.Task]) -> str:
    rows, lines = store.stored("auto"), []
    for name, task in tasks.items():
        last = store.at(rows, name, task.steps[-1])
        states = f"{np.median([int(row['states']) for row in last]):.0f}" if last else ""
        shares = (summary(store.shares(rows, name, steps)) for steps in task.steps)
        lines.append([name, f"{store.yardsticks(name)[1]:.4g}", *shares, states, _winners(last)])
    steps = (f"{steps:,} steps" for steps in next(iter(tasks.values())).steps)
    return pages.table(["Task", "Best gain", *steps, "States", "Seeds won by"], lines)


def _return_table() -> str:
    auto, paper, lines = store.stored("auto"), store.stored("paper"), []
    for name, task in plan.EPISODIC.items():
        (steps,) = task.steps
        returns = (summary(store.scores(rows, name, steps)) for rows in (auto, paper))
        winners = _winners(store.at(auto, name, steps))
        lines.append([name, f"{steps:,}", f"{task.best:g}", *returns, winners])
    return pages.table(["Task", "Steps", "Best", "`auto`", "`paper`", "Seeds won by"], lines)


def _large_table() -> str:
    rows, lines = store.stored("auto"), []
    for name, task in plan.LARGE.items():
        for steps in task.steps:
            found = store.at(rows, name, steps)
            states = f"{np.median([int(row['states']) for row in found]):.0f}" if found else ""
            scores, best = store.scores(rows, name, steps), f"{task.best:g}"
            if task.low:
                scores, best = store.shares(rows, name, steps), "1"
            lines.append([name, f"{steps:,}", best, summary(scores), states, _winners(found)])
    return pages.table(["Task", "Steps", "Best", "`auto`", "States", "Seeds won by"], lines)


def tables() -> dict[str, str]:
    return {
        "suite": _share_table(plan.SUITE),
        "generated": _share_table(plan.GENERATED),
        "episodic": _return_table(),
        "large": _large_table(),
    }


def write() -> None:
    write_atomically(store.RESULTS / "suite.png", draw(plan.SUITE, last_only=True))
    write_atomically(store.RESULTS / "small.png", draw(plan.SMALL, last_only=False))
    pages.refill(pages.DOCS / "results.md", tables())
