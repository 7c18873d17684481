"""The best tree of two levels, for tests that matter only together.

A greedy tree misses such a pair, since its first test gains nothing alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax import Fork, Senses, Test
from phimdp_plugins.perceptions.learned import trees
from phimdp_plugins.perceptions.learned.trees import Column

TESTS = 3  # in such a tree
EDGES, MOST_CUTS = 7, 400  # of a column and of all, at first: the work grows with their square
OVER_ONE_TEST = 2.0  # times what the best single test gains: below that, greedy trees will do
LUCK = 4.0  # times the root of the earnings' squares: by chance, the best tree gains up to about 3
ROUNDS = 2  # in which each threshold is tuned to the others


class _Cut(NamedTuple):
    column: Column
    threshold: float

    @property
    def passes(self) -> np.ndarray:
        return self.column.values >= self.threshold

    @property
    def test(self) -> Test:
        return Test(self.column.terms, self.column.weights, self.threshold)


class _Branch(NamedTuple):
    cut: _Cut
    yes: int  # the action if it passes
    no: int


def two_level_tree(columns: Sequence[Column], earnings: np.ndarray) -> Senses | None:
    """The one that gets most of `earnings` [n, A], unless luck or one test gets nearly as much."""
    count = int(np.clip(MOST_CUTS // len(columns), 1, EDGES))
    cuts = [_Cut(column, edge) for column in columns for edge in _edges(column.values, count)]
    if not (cuts and earnings.any() and np.isfinite(earnings).all()):
        return None
    earnings = (earnings / np.abs(earnings).max()).astype("f")
    passes = np.column_stack([cut.passes for cut in cuts]).astype("f")
    total, single = earnings.sum(0), passes.T @ earnings  # [A] and [C, A]
    both = np.stack([(passes[x != 0].T * x[x != 0]) @ passes[x != 0] for x in earnings.T], -1)
    # [C, C]: what a second cut earns where the first passes, and where it fails.
    if_yes = _earned(both, single[:, None])
    if_no = _earned(single - both, (total - single)[:, None])
    gains = if_yes.max(1) + if_no.max(1) - total.max()
    alone = _earned(single, total).max() - total.max()
    if gains.max() <= max(OVER_ONE_TEST * alone, LUCK * np.linalg.norm(earnings)):
        return None
    root = gains.argmax()
    return _tuned(cuts[root], cuts[if_yes[root].argmax()], cuts[if_no[root].argmax()], earnings)


def _edges(values: np.ndarray, count: int) -> list[float]:
    """The values just above so many quantiles, so that a rare flag gets its cut too."""
    if not len(known := np.sort(values[np.isfinite(values)])):
        return []
    quantiles = known[len(known) * np.arange(1, count + 1) // (count + 1)]
    above = np.minimum(np.searchsorted(known, quantiles, "right"), len(known) - 1)
    return [edge for edge in np.unique(known[above]).tolist() if edge > known[0]]


def _earned(passing: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """By the best action on each side of a cut, from the sums [..., A] of one side and of both."""
    return passing.max(-1) + (whole - passing).max(-1)


def _tuned(root: _Cut, yes: _Cut, no: _Cut, earnings: np.ndarray) -> Senses:
    """The tree of these cuts, with finer thresholds and the best action in each leaf."""
    rows = np.arange(len(earnings))
    for _ in range(ROUNDS):
        is_yes = root.passes[:, None]
        branches = _branch(yes, earnings * is_yes), _branch(no, earnings * ~is_yes)
        if_yes, if_no = (earnings[rows, np.where(b.cut.passes, b.yes, b.no)] for b in branches)
        root, yes, no = _moved(root, if_yes - if_no), branches[0].cut, branches[1].cut
    return Senses(Fork(root.test, *(Fork(b.cut.test, b.yes, b.no) for b in branches))).changed()


def _branch(cut: _Cut, earnings: np.ndarray) -> _Branch:
    yes, no = (int(earnings[side].sum(0).argmax()) for side in (cut.passes, ~cut.passes))
    return _Branch(_moved(cut, earnings[:, yes] - earnings[:, no]), yes, no)


def _moved(cut: _Cut, leads: np.ndarray) -> _Cut:
    """To the threshold that gains most, where `leads` [n] is what each row gains by passing."""
    is_known = np.isfinite(cut.column.values)
    values, places = np.unique(cut.column.values[is_known], return_inverse=True)
    last_to_fail = values[np.cumsum(np.bincount(places, leads[is_known])).argmin()]
    return cut._replace(threshold=trees.rounded_above(values[np.sort(places)], last_to_fail))
