"""Decision lists, and a local search that mends one test at a time while the others stand.

That is TAO (Carreira-Perpiñán and Tavallali, 2018). A test matters only for the rows that the line
and those below it would treat differently, so each step is the search for a single threshold.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from phimdp_plugins.proposers.imitation.terms import Columns, digits_of, roundest

PASSES = 4
SCREENED, FINALISTS = 1_500, 5  # rows of each sign that rank the columns; and those then searched
DIGIT = 0.2  # of a test's price, for each digit of its threshold


class Test(NamedTuple):
    column: int
    is_above: bool  # `>=`, or else `<`
    threshold: float


class Line(NamedTuple):
    tests: tuple[Test, ...]  # the last line has none
    outcome: int


Rules = tuple[Line, ...]
Offer = Callable[[np.ndarray, np.ndarray, Test], Iterable[int]]
"""Further columns for a test, given the rows that it matters for, and their gains by passing."""


class Lists:
    """`hits` [n, C] says of each outcome whether it is the action that was taken."""

    def __init__(self, columns: Columns, hits: np.ndarray, most_tests: int) -> None:
        self.most_tests = most_tests
        self.columns, self.hits = columns, hits.astype(np.int8)
        self.price = 1.0  # of a test, in hits
        self._screened: dict[tuple[int, int], list[int]] = {}

    def passes(self, tests: Iterable[Test]) -> np.ndarray:
        holds = np.ones(len(self.hits), bool)
        for column, is_above, threshold in tests:
            holds &= (self.columns.values[column] >= threshold) == is_above
        return holds

    def is_right(self, rules: Sequence[Line]) -> np.ndarray:
        """[n] int8."""
        right = self.hits[:, rules[-1].outcome]
        for tests, outcome in reversed(rules[:-1]):
            right = np.where(self.passes(tests), self.hits[:, outcome], right)
        return right

    def merit(self, rules: Rules) -> float:
        return self.is_right(rules).sum() - sum(self._cost(x) for line in rules for x in line.tests)

    def set_price(self, rules: Rules) -> None:
        """By description length: a test takes some nats, and a hit saves more if few miss."""
        size, outcomes = self.hits.shape
        misses = (size - self.is_right(rules).sum() + 1) / (size + 2)
        saved = np.log((1 - misses) * max(min(outcomes, 3) - 1, 1) / misses)
        self.price = np.log(size * (len(self.columns) + 1)) / np.clip(saved, 0.25, 6)

    def polished(self, rules: Rules, offer: Offer = lambda *_: ()) -> Rules:
        for _ in range(PASSES):
            before, at = rules, 0
            while at < len(rules):
                rules, at = (
                    (mended := self._mended(rules, at, offer)),
                    at + (len(mended) >= len(rules)),
                )
            if rules == before:
                break
        return rules

    def _mended(self, rules: Rules, at: int, offer: Offer) -> Rules:
        above, (tests, outcome), below = rules[:at], rules[at], rules[at + 1 :]
        reached = ~np.any(
            [np.zeros(len(self.hits), bool), *(self.passes(x.tests) for x in above)], 0
        )
        if (rows := reached & self.passes(tests)).any():
            outcome = int(self.hits[rows].sum(0).argmax())
        if not below:
            return (*above, Line((), outcome))
        leads = (self.hits[:, outcome] - self.is_right(below)) * reached
        kept, waiting = list[Test](), [*tests, *[None] * (size_of(rules) < self.most_tests)]
        while waiting:
            old = waiting.pop(0)
            rows = np.flatnonzero(leads * self.passes([*kept, *filter(None, waiting)]))
            kept += filter(None, [self._best_test(rows, leads[rows], old, offer)])
        if leads[self.passes(kept)].sum() <= sum(map(self._cost, kept)):
            return (*above, *below)
        return (*above, Line(tuple(kept), outcome), *(below if kept else ()))

    def _best_test(
        self, rows: np.ndarray, leads: np.ndarray, old: Test | None, offer: Offer
    ) -> Test | None:
        """None if no test pays for its place."""
        if np.count_nonzero(leads < 0) <= self.price:
            return None

        def merit(test: Test | None) -> float:
            if test is None:
                return leads.sum() + 1e-6
            passes = (self.columns.values[test.column][rows] >= test.threshold) == test.is_above
            return leads[passes].sum() - self._cost(test)

        tried = [
            *self._finalists(rows, leads),
            *([old.column, *offer(rows, leads, old)] if old else ()),
        ]
        found = (
            test for column in dict.fromkeys(tried) for test in self._cuts(column, rows, leads)
        )
        return max([old, None, *found], key=merit)

    def _finalists(self, rows: np.ndarray, leads: np.ndarray) -> list[int]:
        """The columns that part the rows best, judged roughly."""
        key = (len(self.columns), hash(rows.tobytes() + leads.tobytes()))
        if key not in self._screened:
            sums, size = np.zeros((len(self.columns), 256)), len(self.columns)
            for sign in (1, -1):
                if len(own := rows[leads == sign]):
                    some = own[np.linspace(0, len(own) - 1, min(len(own), SCREENED)).astype(int)]
                    cells = (
                        self.columns.bins[:, some] + 256 * np.arange(size, dtype=np.int32)[:, None]
                    )
                    counts = np.bincount(cells.ravel(), minlength=256 * size)
                    sums += sign * len(own) / len(some) * counts.reshape(size, 256)
            below = sums.cumsum(1)
            gains = np.maximum(below, below[:, -1:] - below).max(1, initial=0)
            gains -= self.price * np.array([term.size for term in self.columns.terms])
            self._screened[key] = np.argsort(-gains, kind="stable")[:FINALISTS].tolist()
        return self._screened[key]

    def _cuts(self, column: int, rows: np.ndarray, leads: np.ndarray) -> list[Test]:
        """The best threshold, and rounder ones beside it."""
        values, places = np.unique(self.columns.values[column][rows], return_inverse=True)
        if len(values) < 2:
            return []
        below = np.bincount(places, leads).cumsum()[:-1]
        is_above = leads.sum() - below.min() >= below.max()
        at = below.argmin() if is_above else below.argmax()
        best = roundest(values[at], values[at + 1])
        rounder = (float(f"{best:.{digits}g}") for digits in range(1, digits_of(best)))
        return [Test(column, bool(is_above), threshold) for threshold in (*rounder, best)]

    def _cost(self, test: Test) -> float:
        size = self.columns.terms[test.column].size
        return self.price * (1 + size + DIGIT * (min(digits_of(test.threshold), 6) - 1))


def size_of(rules: Rules) -> int:
    """Its different tests. One and its opposite count once."""
    return len({(test.column, test.threshold) for line in rules for test in line.tests})
