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
    """Steps, and then seconds with an empty cache and with a warm one; each for both agents."""
    columns = []
    for label in STYLES:
        seeds = curves(name, stored[label])
        reached = arrivals(seeds)
        (steps, seconds), count = np.median(reached, axis=1), np.isfinite(reached[0]).sum()
        some = f" ({count} of {len(seeds)} seeds)" if count < len(seeds) else ""
        if np.isfinite(steps):
            cells = [f"{float(f'{steps:.2g}'):,.0f}{some}", "{:.0f} s", "{:.1f} s"]
        else:
            seconds = min(curve[1, -1] for curve in seeds)
            cells = [f"not reached{some}", "not in {:.0f} s", "not in {:.0f} s"]
        warm = seconds - _saved(stored[label])
        columns.append([cells[0], cells[1].format(seconds), cells[2].format(warm)])
    return [name, *np.transpose(columns).ravel().tolist()]


def _saved(agent: dict[str, Any]) -> float:
    """The seconds of start-up that a warm cache saves."""
    return agent["start_up"] - agent["warm_start_up"]


def draw(results: dict[str, Any]) -> bytes:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    grid = figure.subplots(2, len(results), sharex=True, sharey=True, squeeze=False)
    for column, (name, stored) in zip(grid.T, results.items(), strict=True):
        for is_warm, axes in enumerate(column):
            for label, colour in STYLES.items():
                sooner = is_warm * _saved(stored[label])
                for seed, (_, seconds, shares) in enumerate(curves(name, stored[label])):
                    legend = label if seed == 0 and axes is grid[0, 0] else None
                    looks = {"color": colour, "linewidth": 1, "zorder": 3 - (label == "PPO")}
                    axes.plot(seconds - sooner, shares.clip(0), label=legend, **looks)
            axes.axhline(GOAL, color="0.8", zorder=0)
            axes.set(xscale="log", xlim=(1, 300), ylim=(-0.04, 1.15))
            axes.set_xticks([1, 10, 100], ["1", "10", "100"])
        column[0].set_title(name)
        column[1].set_xlabel("Seconds")
    grid[0, 0].set_ylabel("First run")
    grid[1, 0].set_ylabel("Compiled before")
    figure.supylabel("Share of the best known gain (0 if below)", fontsize="medium")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def write(names: list[str]) -> None:
    results = {name: json.loads((RESULTS / f"{name}.json").read_text()) for name in names}
    header = ["Problem"]
    for measure in ("Steps", "First run", "Compiled before"):
        header += [f"{measure}: `auto`", "PPO"]
    table = pages.table(header, (_row(name, stored) for name, stored in results.items()))
    write_atomically(RESULTS / "rival.png", draw(results))
    for page in (pages.DOCS / "performance.md", pages.DOCS.parent / "README.md"):
        pages.refill(page, {"rival": table})
