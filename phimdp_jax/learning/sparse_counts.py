"""Which observations have followed each observation: the columns of sparse counts.

They give the same plans as dense ones, with two exceptions. An untried action leads to any of the
state's columns, and not to any observation. A step to an unlisted one counts as a listed one.
"""

from typing import NamedTuple

import numpy as np

from phimdp_jax.core.history import History
from phimdp_jax.core.spec import Spec

FAN_OUTS = (12, 32, 96)  # the first has room for every move in a grid; each compiles anew
SAVING = 4  # times fewer columns, or else dense counts are worth their cost
UNLISTED = 0.1
"""The share of steps whose followers may be left off, as where a finished task starts afresh."""


class Ranked(NamedTuple):
    followers: np.ndarray  # [O, K] int32: as in `History`
    ranks: np.ndarray  # [N] int32: as in `History`
    is_rough: bool  # some observation has had more than K followers


def rank_followers(spec: Spec, history: History) -> Ranked | None:
    """For a history in NumPy arrays. None if too many observations can follow each."""
    size, steps = spec.num_observations, np.flatnonzero(~history.terminated[: history.length])
    before, after = history.observations[steps], history.next_observations[steps]
    pairs, pair_of_step, counts = np.unique(
        np.int64(before) * size + after, return_inverse=True, return_counts=True
    )
    sources, targets = np.divmod(pairs, size)
    order = np.lexsort((-counts, sources))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(sources, sources)

    typical = _typical_fan_out(counts, np.bincount(before))
    affordable = [width for width in FAN_OUTS if typical <= width <= size / SAVING]
    exact = [width for width in affordable if (rank < width).all()]
    rough = [width for width in affordable if counts[rank >= width].sum() <= UNLISTED * len(steps)]
    if not rough:
        return None
    width = (exact or rough)[0]

    # An untried action is taken to lead to any column alike, so the spare ones are spread out.
    met = np.unique(history.observations[: history.length])
    followers = np.random.default_rng(0).choice(met, (size, width))
    followers[sources[rank < width], rank[rank < width]] = targets[rank < width]
    ranks = np.zeros(len(history.actions), np.int32)
    ranks[steps] = rank[pair_of_step] % width
    return Ranked(followers, ranks, is_rough=not exact)


def _typical_fan_out(pair_counts: np.ndarray, visits: np.ndarray) -> float:
    """One over the chance that two visits to an observation have the same follower.

    A short history has met few followers whatever the problem, but this it can already show.
    """
    return float(np.sum(visits * (visits - 1)) / (np.sum(pair_counts * (pair_counts - 1)) + 1))
