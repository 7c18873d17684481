"""The table and the figure of the comparison, from the stored curves."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import pages
from experiments.paper.figures import COLOURS
from experiments.quality.store import yardsticks
from phimdp_jax.support.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"
GOAL = 0.9  # of the best known gain, counted from 0 or, for a file, from the best fixed action's
STYLES = {"auto": COLOURS["auto"], "PPO": "0.35"}


def curves(name: str, agent: dict[str, Any]) -> list[np.ndarray]:
    """Each seed's [3, T]: steps, seconds from the start of the process, and shares."""
    low, best = yardsticks(name)
    runs = (np.transpose(run) for run in agent["runs"])
    return [
        np.array([n, agent["start_up"] + t, (gain - low) / (best - low)]) for n, t, gain in runs
    ]


def arrivals(seeds: list[np.ndarray]) -> np.ndarray:
    """[2, seeds]: the steps and the seconds at which each first reached the goal, or infinity."""
    return np.array([np.min(c[:2], axis=1, where=c[2] >= GOAL, initial=np.inf) for c in seeds]).T


def _row(name: str, stored: dict[str, Any]) -> list[str]:
    cells, seconds = [name], {}
    for label in STYLES:
        seeds = curves(name, stored[label])
        reached = arrivals(seeds)
        steps, seconds[label] = np.median(reached, axis=1)
        count = f"{np.isfinite(reached[0]).sum()} of {len(seeds)}"
        if np.isfinite(steps):
            cells += [count, f"{steps:,.0f}", f"{seconds[label]:.0f} s"]
        else:
            cells += [count, "not reached", f"not in {min(c[1, -1] for c in seeds):.0f} s"]
    warm = seconds["auto"] - stored["auto"]["start_up"] + stored["auto"]["warm_start_up"]
    cells.insert(4, f"{warm:.1f} s" if np.isfinite(warm) else "")
    return cells


def draw(results: dict[str, Any]) -> bytes:
    figure = Figure(figsize=(10, 2.7), layout="constrained")
    row = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for axes, (name, stored) in zip(row, results.items(), strict=True):
        saved = stored["auto"]["start_up"] - stored["auto"]["warm_start_up"]
        lines = [("auto", "auto, first run", 0, "-"), ("auto", "auto, compiled before", saved, ":")]
        for agent, label, sooner, style in [*lines, ("PPO", "recurrent PPO", 0, "-")]:
            for seed, (_, seconds, shares) in enumerate(curves(name, stored[agent])):
                legend = label if seed == 0 and axes is row[0] else None
                looks = {"color": STYLES[agent], "linestyle": style, "linewidth": 1.2}
                axes.plot(seconds - sooner, shares.clip(0), label=legend, **looks)
        axes.axhline(GOAL, color="0.8", zorder=0)
        axes.set(title=name, xlabel="Seconds", xscale="log", xlim=(1, 200), ylim=(-0.04, 1.15))
        axes.set_xticks([1, 10, 100], ["1", "10", "100"])
    row[0].set_ylabel("Share of the best (0 if below)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def write(names: list[str]) -> None:
    results = {name: json.loads((RESULTS / f"{name}.json").read_text()) for name in names}
    header = ["Problem", "`auto`: seeds", "Steps", "First run", "Compiled before"]
    header += ["PPO: seeds", "Steps", "First run"]
    table = pages.table(header, (_row(name, stored) for name, stored in results.items()))
    write_atomically(RESULTS / "rival.png", draw(results))
    for page in (pages.DOCS / "performance.md", pages.DOCS.parent / "README.md"):
        pages.refill(page, {"rival": table})
