"""The statistics by which a report compares agents."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax.runs.statistics import bootstrap_interval


def interquartile_mean(values: Sequence[float] | np.ndarray) -> float:
    """The mean without the lowest and the highest quarter, each rounded down to whole values."""
    cut = len(values) // 4
    return float(np.sort(values)[cut : len(values) - cut].mean())


class Comparison(NamedTuple):
    """One set of results minus another, seed by seed."""

    seeds: int
    mean: float
    low: float  # the mean's 95% bootstrap interval
    high: float
    wins: int
    ties: int
    losses: int


def compare_paired(first: Mapping[int, float], second: Mapping[int, float]) -> Comparison | None:
    """Compare values by seed, on the seeds that both have; None if there are none."""
    gaps = np.array([first[seed] - second[seed] for seed in sorted(first.keys() & second.keys())])
    if len(gaps) == 0:
        return None
    tally = (int(np.sum(np.sign(gaps) == sign)) for sign in (1, 0, -1))
    return Comparison(len(gaps), float(gaps.mean()), *bootstrap_interval(gaps), *tally)
