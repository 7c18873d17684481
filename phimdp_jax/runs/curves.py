"""Learning curves."""

import itertools
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from phimdp_jax.runs.statistics import Checkpoint
from phimdp_jax.support.escaping import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "osD^vP<X>*"
DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))
MOST_MARKERS = 25  # on one line
MOST_TICKS = 8  # more labels than this run into each other


def line_style(index: int, count: int) -> dict[str, Any]:
    """Each line is thinner than the last, with a smaller hollow marker, so equal ones all show."""
    below = (count - 1 - index) / max(count - 1, 3)  # from 1, for the first of many, to 0
    return {
        "color": f"C{index}",
        "linestyle": DASHES[index % len(DASHES)],
        "linewidth": 1.4 + 1.4 * below,
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 4.5 + 7 * below,
        "markerfacecolor": "none",
    }


def mark_numbers(axes: "Axes", numbers: Iterable[float]) -> None:
    """Give the x axis a logarithmic scale if the numbers are spread more evenly on one."""
    values = sorted(set(numbers))
    if len(values) > 2 and values[0] > 0:
        widest = [_widest_gap(scaled) for scaled in (values, list(map(math.log, values)))]
        if widest[1] < widest[0] and values[-1] >= 10 * values[0]:
            axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:,.10g}")
    if len(values) <= MOST_TICKS:
        places = list(map(math.log, values)) if axes.get_xscale() == "log" else values
        room = (places[-1] - places[0]) / (1.5 * MOST_TICKS)
        if all(b - a >= room for a, b in itertools.pairwise(places)):
            axes.set_xticks(values)
            axes.minorticks_off()


def _widest_gap(values: Sequence[float]) -> float:
    return max(b - a for a, b in itertools.pairwise(values)) / (values[-1] - values[0])


def draw_curves(
    axes: "Axes",
    curves: Mapping[str, Sequence[Checkpoint]],
    title: str,
    metric: str,
    optimum: float | None,
    *,
    legend_below: bool = False,
) -> None:
    """A line per label, with its bootstrap interval."""
    lines, labels = [], list(curves)
    for index, points in enumerate(curves.values()):
        steps = [point.steps for point in points]
        style = line_style(index, len(curves))
        style["markevery"] = -(-len(points) // MOST_MARKERS)
        (line,) = axes.plot(steps, [point.mean for point in points], **style)
        lows, highs = [point.low for point in points], [point.high for point in points]
        axes.fill_between(steps, lows, highs, color=line.get_color(), alpha=0.2, linewidth=0)
        if len(points) == 1:
            axes.vlines(steps, lows, highs, color=line.get_color())
        lines.append(line)
    if optimum is not None:
        lines.append(axes.axhline(optimum, color="black", linestyle="--", linewidth=1))
        labels.append("optimum")
    axes.set_title(printable(title), parse_math=False)
    axes.set(xlabel="steps", ylabel=f"{metric.replace('_', ' ')} (mean, 95% interval)")
    mark_numbers(axes, (point.steps for points in curves.values() for point in points))
    axes.grid(alpha=0.3)
    add_legend(axes, lines, labels, below=legend_below)


def add_legend(axes: "Axes", lines: Sequence[Any], labels: Sequence[str], *, below: bool) -> None:
    """A legend of plain text. `below` the axes it hides no data, but needs a constrained layout."""
    labels = [textwrap.fill(printable(x), 85, max_lines=3, break_on_hyphens=False) for x in labels]
    look: Any = {"frameon": False, "handlelength": 3.5}
    if below:
        look["ncols"] = 2 if len(labels) > 3 and max(map(len, labels)) <= 36 else 1
        legend = axes.figure.legend(lines, labels, loc="outside lower center", **look)
    else:
        legend = axes.legend(lines, labels)
    for text in legend.get_texts():
        text.set_parse_math(False)


def curves_png(
    curves: Mapping[str, Sequence[Checkpoint]], title: str, metric: str, optimum: float | None
) -> bytes:
    from matplotlib.figure import Figure  # slow to import, and needed only here

    from phimdp_jax.controllers.drawing.canvas import render

    figure = Figure(figsize=(7, 4.4), layout="constrained")
    draw_curves(figure.subplots(), curves, title, metric, optimum)
    return render(figure, "png")
