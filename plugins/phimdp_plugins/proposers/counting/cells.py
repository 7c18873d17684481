"""How well a quantity predicts a target, by the means of its cells on steps that were held out."""

from collections.abc import Sequence

import numpy as np

BINS, COARSE = 32, 4  # a quantity's bins; and how many of them make one, where that predicts better
BLOCKS = 32  # steps are far from independent, so folds and standard errors take blocks of them
PRIOR_STEPS = 2.0  # of 0, in each cell's mean
SURE = 3.5  # standard errors, since a gain is the best of hundreds


def companded(values: np.ndarray) -> np.ndarray:
    """Linear near the median and logarithmic far from it, since a timer may run very long."""
    some = np.sort(values[:: len(values) // 256 | 1])
    middle = some[len(some) // 2]
    return np.arcsinh((values - middle) / (np.abs(some - middle).mean() or np.ptp(values) or 1))


def binned(values: np.ndarray) -> np.ndarray:
    """[N] int, below `BINS`."""
    levels = companded(values.astype(np.float32))
    low, high = levels.min(), levels.max()
    return ((levels - low) * ((BINS - 0.5) / ((high - low) or 1))).astype(np.intp)


class Target:
    """What is left to predict of `values` [N]. Each of the `groups` [N] has cells of its own."""

    def __init__(self, values: np.ndarray, groups: np.ndarray) -> None:
        self.groups, self._blocks = groups, np.arange(len(values)) * BLOCKS // len(values)
        self._rows, self._size = 2 * groups + self._blocks % 2, 2 * (groups.max() + 1)
        means = np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)
        self.values = values - means[groups]
        self.squares = float(self.values @ self.values)

    def gain(self, bins: np.ndarray) -> float:
        """By how much the cells of `bins` [N] lower the sum of squares."""
        return float(self._fit(bins)[0].sum())

    def predictions(self, bins: np.ndarray) -> np.ndarray:
        """[N], each from the other fold."""
        return self._fit(bins)[1].reshape(self._size, -1)[self._rows, bins]

    def is_sure(self, predictions: np.ndarray) -> bool:
        gains = np.bincount(self._blocks, predictions * (2 * self.values - predictions))
        return bool(gains.mean() > SURE * gains.std() / np.sqrt(BLOCKS))

    def less(self, options: Sequence[np.ndarray], rounds: int) -> "Target":
        """What is left after a greedy additive fit on some of these bins."""
        target = self
        for _ in range(min(rounds, len(options))):
            best = max(options, key=target.gain)
            target = Target(target.values - target.predictions(best), self.groups)
        return target

    def _fit(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gains [G], and the predictions [G, 2, B]. A group takes fine bins, coarse or none."""
        width = -(-(bins.max() + 1) // COARSE) * COARSE
        cells, shape = self._rows * width + bins, (-1, 2, width // COARSE, COARSE)
        sums, counts = (
            np.bincount(cells, weights, self._size * width).reshape(shape)
            for weights in (self.values, None)
        )
        fine = sums / (counts + PRIOR_STEPS)
        coarse = sums.sum(3, keepdims=True) / (counts.sum(3, keepdims=True) + PRIOR_STEPS)
        means = np.array([0 * fine, coarse + 0 * fine, fine])[:, :, ::-1]
        gains = (means * (2 * sums - counts * means)).sum((2, 3, 4))
        return gains.max(0), means[gains.argmax(0), np.arange(len(sums))]
