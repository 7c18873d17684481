"""By how much one action beat another, in logged steps where both were tried."""

from typing import NamedTuple

import numpy as np

FEWEST_TRIES = 10  # of each: below that, a mean is far from normal


class Contrast(NamedTuple):
    lead: float
    error: float  # its standard error; inf if either action was tried too seldom
    tries: int  # of the one
    other_tries: int

    @property
    def score(self) -> float:
        return self.lead / self.error


def contrast(
    advantages: np.ndarray, weights: np.ndarray, one: np.ndarray, other: np.ndarray
) -> Contrast:
    """Between the steps `one` and `other` [N] bool. `weights` [N] undo the propensities."""
    sides = [(advantages[rows], weights[rows] / weights[rows].sum()) for rows in (one, other)]
    tries = [len(values) for values, _ in sides]
    if min(tries) < FEWEST_TRIES:
        return Contrast(0.0, np.inf, *tries)
    means = [values @ shares for values, shares in sides]
    spreads = [(values - mean) ** 2 for (values, _), mean in zip(sides, means, strict=True)]
    usual = np.concatenate(spreads).mean()  # a few tries may have missed what the others met
    lead = float(means[0] - means[1])
    variance = sum(
        max(squares @ shares**2, usual * shares @ shares) + (lead * shares @ shares) ** 2
        for squares, (_, shares) in zip(spreads, sides, strict=True)
    )
    return Contrast(lead, max(float(np.sqrt(variance)), 1e-300), *tries)
