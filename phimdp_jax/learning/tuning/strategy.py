"""CMA-ES on the numbers of some rules, in their own units. Whoever asks plays the trials."""

import math
from collections.abc import Sequence

import numpy as np

from phimdp_jax.learning.tuning.scales import Scales
from phimdp_jax.rules.numbers import shortest

WIDEST = 8.0  # a number moves by sinh(z) scales, so that one ten times too small is not far off
RIDGE = 0.1  # on the numbers' overlaps, which were seen on a few hundred steps


def population_for(numbers: int) -> int:
    """Twice the usual, against noise."""
    return 8 + 2 * int(3 * math.log(numbers))


class Strategy:
    """It is deterministic, so its `scores` restore it. `size` is its first step, in scales."""

    def __init__(self, start: np.ndarray, scales: Scales, seed: int, size: float = 1.0) -> None:
        from cmaes import CMA  # slow to import

        self._start, self._steps, self._are_whole = start, np.array(scales.steps), scales.are_whole
        # It needs two dimensions, so a lone number gets an idle partner.
        overlaps = np.array(scales.overlaps) if len(start) > 1 else np.eye(2)
        # Numbers that do much the same have to move against each other to do anything new.
        shape = (1 + RIDGE) * np.linalg.inv(overlaps + RIDGE * np.eye(len(overlaps)))
        count, zeros = population_for(len(start)), np.zeros(len(shape))
        self._search = CMA(zeros, size, seed=seed, population_size=count, cov=shape)
        self.scores: list[Sequence[float]] = []
        self.mean = start
        self._ask()

    def tell(self, scores: Sequence[float]) -> None:
        """One for each of the `population`, and then any more that are to be kept."""
        self._search.tell([(x, -score) for x, score in zip(self._points, scores, strict=False)])
        self.scores.append(scores)
        # It is rounded as far as the search can still tell numbers apart.
        spreads = np.minimum(self.population.std(0), self._steps)
        self.mean = self._values(self._search.mean, spreads / 5)
        self._ask()

    def _ask(self) -> None:
        self._points = [self._search.ask() for _ in range(self._search.population_size)]
        self.population = np.array([self._values(point) for point in self._points])

    def _values(self, point: np.ndarray, within: np.ndarray | float = 0.0) -> np.ndarray:
        """Each is the shortest number `within` [N] of its place."""
        moves = np.sinh(np.clip(point[: len(self._start)], -WIDEST, WIDEST))
        exact, slacks = self._start + self._steps * moves, np.maximum(self._steps / 1_000, within)
        return np.where(self._are_whole, np.round(exact), [*map(shortest, exact, slacks)])
