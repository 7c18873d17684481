"""A report's figures. An entry has the same colour in all those of one problem."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.drawing import draw_controller
from phimdp_jax.controllers.rules import fields_by_use
from phimdp_jax.controllers.wording import counted
from phimdp_jax.reports.study import Entry, Problem
from phimdp_jax.runs.curves import add_legend, draw_curves, line_style
from phimdp_jax.runs.folder import controller_path
from phimdp_jax.runs.rows import headline_metric
from phimdp_jax.runs.statistics import by_checkpoint
from phimdp_jax.runs.traces import Traces, read_traces
from phimdp_jax.support.escaping import printable

MOST_ENTRIES = 10  # as many as there are colours
WIDTH, LEGEND_LINE = 7, 0.22  # inches
PANELS_ACROSS = 3
OWN_MAP = "its feature map"  # an agent with only one names none, though a rival may win too
MOST_BARS = 12  # in a panel; with more, their labels run together


class Picture(NamedTuple):
    name: str  # ends the names of its files
    title: str
    caption: str
    figure: Figure
    lead: str = ""  # what to read before looking at it


class _Search(NamedTuple):
    label: str
    style: dict[str, Any]
    traces: Traces


def learning_curves(problem: Problem) -> Picture:
    shown = _shown(problem)
    figure = Figure(figsize=(WIDTH, 4 + LEGEND_LINE * len(shown)), layout="constrained")
    curves = {e.label: by_checkpoint([*e.early_rows, *e.rows], problem.metric) for e in shown}
    axes = figure.subplots()
    draw_curves(axes, curves, problem.label, problem.metric, problem.optimum, legend_below=True)
    caption = "The mean over seeds, with its 95% bootstrap interval."
    if len(shown) < len(problem.started):
        caption += f" Figures show the {len(shown)} best of {len(problem.started):,} agents."
    return Picture("curves", "Learning curves", caption, figure)


def _shown(problem: Problem) -> list[Entry]:
    entries = problem.started
    means = [np.mean(list(entry.final(problem.metric).values())) for entry in entries]
    best = np.argsort(np.negative(means), kind="stable")[:MOST_ENTRIES]
    return [entries[index] for index in sorted(best)]


def winning_maps(problem: Problem) -> Picture | None:
    """For each agent that chooses among maps, a bar per checkpoint that its seeds divide."""
    entries = [entry for entry in _shown(problem) if entry.names_maps]
    if not entries:
        return None
    maps = sorted({row.get("map", OWN_MAP) for entry in entries for row in entry.rows})
    figure = Figure(figsize=(WIDTH, 1 + 2.1 * len(entries)), layout="constrained")
    for entry, (axes,) in zip(entries, figure.subplots(len(entries), squeeze=False), strict=True):
        wins = Counter((row.get("map", OWN_MAP), row["steps"]) for row in entry.rows)
        steps = sorted({step for _, step in wins})
        steps = steps[::-1][:: -(-len(steps) // MOST_BARS)][::-1]
        places, below, bars = np.arange(len(steps)), np.zeros(len(steps)), []
        for index, name in enumerate(maps):
            seeds = [wins[name, step] for step in steps]
            bars.append(axes.bar(places, seeds, bottom=below, color=colormaps["Set2"](index % 8)))
            below += seeds
        axes.set_xticks(places, [f"{step:,}" for step in steps], fontsize=8)
        axes.set(xlabel="steps", ylabel="seeds")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set_title(printable(entry.label), fontsize=10, parse_math=False)
    add_legend(axes, bars, maps, below=True)
    caption = "The feature map that each seed's reported controller came from."
    return Picture("maps", "Winning maps", caption, figure)


def search_pictures(problem: Problem) -> Iterator[Picture]:
    shown = _shown(problem)
    searches = [
        _Search(entry.label, line_style(index, len(shown)), traces)
        for index, entry in enumerate(shown)
        # Such an agent's trace only lists its maps' costs, and cost is not what it chooses by.
        if not entry.names_maps
        and (traces := read_traces(entry.folder, entry.last_rows)) is not None
    ]
    if costed := [search for search in searches if np.isfinite(search.traces.bits).any()]:
        yield _cost_traces(costed)
    if swapping := [search for search in searches if search.traces.swap_rates.size]:
        yield _swap_rates(swapping)


def _cost_traces(searches: list[_Search]) -> Picture:
    """A panel each, because the bits of two costs are not on one scale."""
    across = min(len(searches), PANELS_ACROSS)
    down = -(-len(searches) // across)
    figure = Figure(figsize=(max(WIDTH, 3.1 * across), 0.4 + 2.7 * down), layout="constrained")
    for index, (label, style, traces) in enumerate(searches):
        colour = style["color"]
        axes, known = figure.add_subplot(down, across, index + 1), np.isfinite(traces.bits).any(0)
        low, median, high = np.nanpercentile(traces.bits[:, known], [25, 50, 75], axis=0)
        iterations = traces.iterations[known]
        if len(iterations) == 1:  # a search of one step, or a map with nothing to search
            axes.errorbar(iterations, median, [median - low, high - median], fmt="o", color=colour)
        else:
            axes.plot(iterations, median, color=colour)
            axes.fill_between(iterations, low, high, color=colour, alpha=0.2, linewidth=0)
        title = textwrap.fill(printable(label), 96 // across, max_lines=5, break_on_hyphens=False)
        axes.set_title(title, fontsize=9, parse_math=False)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
    figure.supxlabel("iteration", fontsize=10)
    figure.supylabel("least cost so far (bits)", fontsize=10)
    caption = "Each seed's last search: the median and the quartiles over seeds."
    return Picture("costs", "Cost traces", caption, figure)


def _swap_rates(searches: list[_Search]) -> Picture:
    figure = Figure(figsize=(WIDTH, 3 + LEGEND_LINE * len(searches)), layout="constrained")
    axes, lines = figure.subplots(), []
    for _, style, traces in searches:
        rates = np.ma.masked_invalid(traces.swap_rates).mean(axis=0)
        lines += axes.plot(np.arange(len(rates)) + 1, rates, **style)
    axes.set(xlabel="chain k, swapping with k + 1", ylabel="share accepted", ylim=(-0.03, 1.03))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
    add_legend(axes, lines, [search.label for search in searches], below=True)
    caption = (
        "Each seed's last search, as a mean over seeds. A rate near 0 means that two neighbouring "
        "temperatures are too far apart, or that no swap between them was tried."
    )
    return Picture("swaps", "Swap rates", caption, figure)


class Best(NamedTuple):
    earns: str  # whose it is, and its score
    path: Path
    controller: Controller


def best_controller(problem: Problem) -> Best | None:
    """Of the seeds with a controller: the best at the last checkpoint, and then the smallest."""
    candidates = [
        (entry, row, path)
        for entry in problem.started
        for seed, row in entry.last_rows.items()
        if (path := controller_path(entry.folder, seed)).exists()
    ]
    if not candidates:
        return None
    metric = headline_metric([row for _, row, _ in candidates])
    entry, row, path = max(candidates, key=lambda found: (found[1][metric], -found[1]["states"]))
    earns = (
        f"{entry.label}, seed {row['seed']}: {metric.replace('_', ' ')} {row[metric]:.4g} with "
        f"{counted(row['states'], 'state')}, the best of {len(candidates):,}."
    )
    return Best(earns, path, Controller.load(path))


def controller_picture(title: str, caption: str, controller: Controller) -> Picture:
    if controller.senses is not None:
        used, ignored = (", ".join(names) or "none" for names in fields_by_use(controller))
        caption = f"Fields used: {used}. Ignored: {ignored}. {caption}"
    return Picture("controller", title, caption, draw_controller(controller))
