"""Learning curves."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from phimdp_jax.runs.statistics import Checkpoint
from phimdp_jax.support.escaping import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    for points in curves.values():
        steps = [point.steps for point in points]
        (line,) = axes.plot(steps, [point.mean for point in points], marker="o", markersize=4)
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
    axes.xaxis.set_major_formatter("{x:,.0f}")
    if len(checkpoints := {point.steps for points in curves.values() for point in points}) <= 8:
        axes.set_xticks(sorted(checkpoints))
    axes.grid(alpha=0.3)
    add_legend(axes, lines, labels, below=legend_below)


def add_legend(axes: "Axes", lines: Sequence[Any], labels: Sequence[str], *, below: bool) -> None:
    """A legend of plain text. `below` the axes it hides no data, but needs a constrained layout."""
    labels = [textwrap.fill(printable(x), 85, max_lines=3, break_on_hyphens=False) for x in labels]
    if below:
        legend = axes.figure.legend(lines, labels, loc="outside lower center", frameon=False)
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
