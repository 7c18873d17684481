"""A report's tables, as rows of plain text whose first row is the heading."""

import itertools

import numpy as np

from phimdp_jax.reports.comparisons import compare_paired, interquartile_mean
from phimdp_jax.reports.study import Entry, Problem, Study
from phimdp_jax.runs.statistics import bootstrap_interval
from phimdp_jax.support.escaping import printable

Table = list[list[str]]
ALL_PAIRS_UP_TO = 5  # entries; with more, each is compared with the first


def summary_table(problem: Problem, seeds: int) -> Table:
    """Every entry at its last checkpoint, finished or not. `seeds` is how many were asked for."""
    table = [
        ["agent", "seeds", "mean", "95% interval", "interquartile mean", "worst seed", "states"]
    ]
    for entry in problem.entries:
        done = len(entry.last_rows)
        count = f"{done:,}" if done >= seeds else f"{done:,} of {seeds:,}"
        figures = _figures(entry, problem.metric) if done else ["-"] * 5
        table.append([entry.label, count, *figures])
    return table


def _figures(entry: Entry, metric: str) -> list[str]:
    by_seed = entry.final(metric)
    values, worst = list(by_seed.values()), min(by_seed, key=by_seed.__getitem__)
    return [
        f"{np.mean(values):.4g}",
        _interval(*bootstrap_interval(values), len(values)),
        f"{interquartile_mean(values):.4g}",
        f"{by_seed[worst]:.4g} (seed {worst})",
        f"{np.median(list(entry.final('states').values())):,.0f}",
    ]


def _interval(low: float, high: float, seeds: int) -> str:
    return f"{low:.4g} to {high:.4g}" if seeds > 1 else "-"


def comparison_table(problem: Problem) -> Table:
    """Pairs are fixed by the order of the file, since picking them by result would bias them."""
    entries = problem.started
    pairs = itertools.combinations(entries, 2)
    if len(entries) > ALL_PAIRS_UP_TO:
        pairs = itertools.islice(pairs, len(entries) - 1)  # type: ignore[assignment]
    table = [["A", "B", "seeds", "mean of A − B", "95% interval", "A wins", "ties", "B wins"]]
    for base, other in pairs:
        if gap := compare_paired(other.final(problem.metric), base.final(problem.metric)):
            figures = [
                f"{gap.seeds:,}",
                f"{gap.mean:+.4g}",
                _interval(gap.low, gap.high, gap.seeds),
            ]
            tally = [f"{count:,}" for count in (gap.wins, gap.ties, gap.losses)]
            table.append([other.label, base.label, *figures, *tally])
    return table


def cautions(problem: Problem) -> list[str]:
    """What a reader of the summary should also know."""
    notes = []
    for entry in problem.entries:
        if entry.error is not None:
            notes.append(f"{entry.label} failed: {entry.error}")
        if held := sum(bool(row.get("at_capacity")) for row in entry.last_rows.values()):
            notes.append(f"{entry.label} reached a size limit in {held:,} of its seeds.")
    return notes


def summary_text(study: Study) -> str:
    """The summary tables, for a terminal."""
    lines = []
    for problem in study.problems:
        title = problem.label
        if problem.started:
            title += f": {problem.metric.replace('_', ' ')} after {study.steps:,} steps"
            title += "" if problem.optimum is None else f"; the optimum is {problem.optimum:.4g}"
        table = [list(map(printable, row)) for row in summary_table(problem, study.seeds)]
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        lines.append(printable(title))
        for label, *figures in table:
            lines.append("  ".join([label.ljust(first), *map(str.rjust, figures, widths)]))
        lines += [*map(printable, cautions(problem)), ""]
    return "\n".join(lines)
