"""The picture of a formula: its text, and its readings and outputs over one episode."""

import numpy as np
from matplotlib.figure import Figure

from phimdp_jax.controllers.episode import Episode
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.tree import Rules
from phimdp_jax.support.escaping import printable

WIDTH, PANEL, LINE = 8, 0.95, 0.17  # inches
MOST_LINES, MOST_TICKS = 24, 8
READING, OUTPUT = "#2a6fb0", "#c8551b"
DECLARATIONS = ("fields ", "actions ", "observations ", "output ", "if missing: ", "  ")


def draw_episode(rules: Rules, episode: Episode, caption: bool) -> Figure:
    names = [output.name for output in rules.outputs] or ["action"]
    sent = zip(names, np.transpose(np.array(episode.actions, float)), strict=True)
    curves = [(*x, READING) for x in episode.readings.items()] + [(*x, OUTPUT) for x in sent]
    lines = _shown(rules) if caption else []
    heights = [LINE * len(lines) + 0.01, *[PANEL] * len(curves)]
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.6), layout="constrained")
    heading, *panels = figure.subplots(len(heights), height_ratios=heights)
    heading.set_axis_off()
    style = {"family": "monospace", "size": 8, "va": "top", "in_layout": False}
    heading.text(0, 1, "\n".join(lines), style, parse_math=False)
    for axes, (name, values, colour) in zip(panels, curves, strict=True):
        drawn = "steps-post" if colour == OUTPUT else "default"
        axes.plot(np.array(values, float), color=colour, linewidth=1.1, drawstyle=drawn)
        axes.set_title(printable(name), loc="left", size=9, color=colour, pad=2, parse_math=False)
        axes.set_xlim(0, max(len(values) - 1, 1))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8, labelbottom=axes is panels[-1])
    if 0 < len(labels := rules.actions) <= MOST_TICKS:
        panels[-1].set_yticks(range(len(labels)), [*map(printable, labels)], parse_math=False)
    panels[-1].set_xlabel("Step of one episode", size=9)
    return figure


def _shown(rules: Rules) -> list[str]:
    lines = rules_lines(rules)
    first = next(at for at, line in enumerate(lines) if not line.startswith(DECLARATIONS))
    return lines[first:][:MOST_LINES] + ["…"] * (len(lines) > first + MOST_LINES)
