"""Summaries of results over seeds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

RESAMPLES = 2_000


class Checkpoint(NamedTuple):
    """One metric over all seeds at one checkpoint."""

    steps: int
    seeds: int
    mean: float
    low: float  # the mean's 95% bootstrap interval
    high: float
    median: float
    worst: float
    states: float  # the median


def bootstrap_interval(values: Sequence[float] | np.ndarray) -> tuple[float, float]:
    """The 95% percentile-bootstrap interval of the mean. The same values give the same interval."""
    data, rng = np.asarray(values, float), np.random.default_rng(0)
    at_once = max(1, min(RESAMPLES, 4_000_000 // len(data)))
    means = [
        rng.choice(data, (at_once, len(data))).mean(axis=1) for _ in range(RESAMPLES // at_once)
    ]
    low, high = np.percentile(np.concatenate(means), [2.5, 97.5])
    return float(low), float(high)


def student_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """The 95% t interval of the mean of independent values, if there are at least two."""
    from scipy.special import stdtrit  # slow to import, and a run does without it

    if len(values) < 2:
        return None
    reach = stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values))
    return float(np.mean(values) - reach), float(np.mean(values) + reach)


def by_checkpoint(rows: Sequence[Mapping[str, Any]], metric: str) -> list[Checkpoint]:
    groups: dict[int, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row["steps"], []).append(row)
    summaries = []
    for steps, group in sorted(groups.items()):
        values = np.array([row[metric] for row in group], float)
        states = np.median([row["states"] for row in group])
        figures = (values.mean(), *bootstrap_interval(values), np.median(values), values.min())
        summaries.append(Checkpoint(steps, len(values), *map(float, (*figures, states))))
    return summaries
