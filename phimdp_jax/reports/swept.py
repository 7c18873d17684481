"""The last score against each number that a sweep varies."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from phimdp_jax.reports.figures import LEGEND_LINE, MOST_ENTRIES, WIDTH, Picture
from phimdp_jax.reports.names import short_names
from phimdp_jax.reports.study import Entry, Problem
from phimdp_jax.runs.curves import add_legend, line_style, mark_numbers
from phimdp_jax.runs.rows import headline_metric
from phimdp_jax.runs.statistics import bootstrap_interval
from phimdp_jax.support.escaping import printable
from phimdp_jax.sweeps.cells import slug


class _Point(NamedTuple):
    agent: str
    settings: Mapping[str, Any]
    scores: list[float]  # by seed


def agent_settings(problem: Problem) -> Iterator[Picture]:
    """A picture for each of the agents' numbers, within one problem."""
    points = [_point(entry, entry.settings, problem.metric) for entry in problem.started]
    for key in _swept_numbers(points):
        yield _picture(points, key, problem.label, problem.metric, problem.optimum)


def environment_settings(problems: Sequence[Problem]) -> Iterator[Picture]:
    """A picture for each of the environment's numbers, across its problems."""
    cells = [(entry, problem) for problem in problems for entry in problem.started]
    metric = headline_metric([row for entry, _ in cells for row in entry.rows])
    points = [_point(entry, entry.settings | of.settings, metric) for entry, of in cells]
    for key in _swept_numbers(points):
        if key.startswith("env."):
            yield _picture(points, key, problems[0].env, metric, None)


def _point(entry: Entry, settings: Mapping[str, Any], metric: str) -> _Point:
    return _Point(entry.agent, settings, list(entry.final(metric).values()))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _lines(points: Sequence[_Point], key: str) -> list[list[_Point]]:
    """The sets of two or more points that differ only in the number `key`, each in its order."""
    lines: dict[str, list[_Point]] = {}
    for point in points:
        if _is_number(point.settings.get(key)):
            rest = sorted((k, repr(value)) for k, value in point.settings.items() if k != key)
            lines.setdefault(repr((point.agent, rest)), []).append(point)
    ordered = (sorted(line, key=lambda point: point.settings[key]) for line in lines.values())
    return [line for line in ordered if len(line) > 1]


def _swept_numbers(points: Sequence[_Point]) -> list[str]:
    keys = dict.fromkeys(key for point in points for key in point.settings)
    return [key for key in keys if _lines(points, key)]


def _picture(
    points: Sequence[_Point], key: str, title: str, metric: str, optimum: float | None
) -> Picture:
    every = _lines(points, key)
    others = [{k: v for k, v in line[0].settings.items() if k != key} for line in every]
    names = short_names([line[0].agent for line in every], others)
    peaks = [max(np.mean(point.scores) for point in line) for line in every]
    shown = sorted(np.argsort(np.negative(peaks), kind="stable")[:MOST_ENTRIES])

    figure = Figure(figsize=(WIDTH, 3.4 + LEGEND_LINE * len(shown)), layout="constrained")
    axes, handles, labels = figure.subplots(), [], [names[index] for index in shown]
    for rank, line in enumerate(every[index] for index in shown):
        xs, style = [point.settings[key] for point in line], line_style(rank, len(shown))
        handles += axes.plot(xs, [np.mean(point.scores) for point in line], **style)
        lows, highs = zip(*(bootstrap_interval(point.scores) for point in line), strict=True)
        axes.fill_between(xs, lows, highs, color=style["color"], alpha=0.2, linewidth=0)
    if optimum is not None:
        handles.append(axes.axhline(optimum, color="black", linestyle="--", linewidth=1))
        labels.append("optimum")
    mark_numbers(axes, (point.settings[key] for index in shown for point in every[index]))
    score = metric.replace("_", " ")
    axes.set_title(printable(title), parse_math=False)
    axes.set_xlabel(printable(key), parse_math=False)
    axes.set_ylabel(f"{score} (mean, 95% interval)")
    axes.grid(alpha=0.3)
    add_legend(axes, handles, labels, below=True)
    caption = "At the last checkpoint. Along a line, every other setting stays the same."
    if len(shown) < len(every):
        caption += f" These are the {len(shown)} best of {len(every):,} lines."
    return Picture(f"by-{slug([key])}", f"{score.capitalize()} against {key}", caption, figure)
