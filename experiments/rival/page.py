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
KINDS = ("cold", "warm")  # of cache
STYLES = {"auto": COLOURS["auto"], "PPO": "0.35"}


def curves(name: str, runs: list[Any]) -> list[np.ndarray]:
    """Each seed's [3, T]: steps, seconds from the start of the process, and shares."""
    low, best = yardsticks(name)
    return [np.array([n, t, (gain - low) / (best - low)]) for n, t, gain in map(np.transpose, runs)]


def arrivals(seeds: list[np.ndarray]) -> np.ndarray:
    """[2, seeds]: the steps and the seconds at which each first reached the goal, or infinity."""
    return np.array([np.min(c[:2], axis=1, where=c[2] >= GOAL, initial=np.inf) for c in seeds]).T


def _row(name: str, stored: dict[str, Any]) -> list[str]:
    """Steps, and then seconds with an empty cache and with a warm one; each for both agents."""
    columns = []
    for label in STYLES:
        seeds = [curves(name, stored[label][kind]) for kind in KINDS]
        cold, warm = map(arrivals, seeds)
        steps, count = np.median(cold[0]), np.isfinite(cold[0]).sum()
        some = f" ({count} of {len(cold[0])} seeds)" if count < len(cold[0]) else ""
        if np.isfinite(steps):
            times = [f"{np.median(cold[1]):.0f} s", f"{np.median(warm[1]):.1f} s"]
            columns.append([f"{float(f'{steps:.2g}'):,.0f}{some}", *times])
        else:
            times = [f"not in {min(curve[1, -1] for curve in each):.0f} s" for each in seeds]
            columns.append([f"not reached{some}", *times])
    return [name, *np.transpose(columns).ravel().tolist()]


def draw(results: dict[str, Any]) -> bytes:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    grid = figure.subplots(2, len(results), sharex=True, sharey=True, squeeze=False)
    for column, (name, stored) in zip(grid.T, results.items(), strict=True):
        for kind, axes in zip(KINDS, column, strict=True):
            for label, colour in STYLES.items():
                for seed, (_, seconds, shares) in enumerate(curves(name, stored[label][kind])):
                    legend = label if seed == 0 and axes is grid[0, 0] else None
                    looks = {"color": colour, "linewidth": 1, "zorder": 3 - (label == "PPO")}
                    axes.plot(seconds, shares.clip(0), label=legend, **looks)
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
    measures = ("steps", "first run", "compiled before")
    header = ["Problem", *(f"{who}, {what}" for what in measures for who in ("`auto`", "PPO"))]
    rows = [_row(name, stored) for name, stored in results.items()]
    write_atomically(RESULTS / "rival.png", draw(results))
    pages.refill(pages.DOCS / "performance.md", {"rival": pages.table(header, rows)})
    steps_alone = pages.table(header[:3], (row[:3] for row in rows))
    pages.refill(pages.DOCS.parent / "README.md", {"rival": steps_alone})
