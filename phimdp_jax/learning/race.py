"""Compares controllers by what they earn in trials, and spends the trials where they decide most."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

CAUTION = 1.5  # standard errors: the champion is the best at its worst
HOPE = 2.0  # standard errors: the challenger is the best at its best
PRICE = 0.002  # of each term or state, as a share of what the best earns beyond random actions
MOST_ENTRANTS = 24


class Trial(NamedTuple):
    reward: float
    steps: int
    episodes: int  # those that it began; 0 if it took up a long one


@dataclasses.dataclass(eq=False)
class Entrant:
    controller: Any
    size: int
    trials: list[Trial] = dataclasses.field(default_factory=list)


class Standing(NamedTuple):
    """Arrays [E]."""

    means: np.ndarray
    errors: np.ndarray
    prices: np.ndarray


def tally(trials: list[Trial], per_episode: bool) -> tuple[float, float, int]:
    """The mean score, the variance of one trial's, and the number of trials."""
    table = np.array(trials, float).reshape(-1, 3)
    units = table[:, 2 if per_episode else 1]
    rewards, units = table[units > 0, 0], units[units > 0]
    if not len(units):
        return -math.inf, 0.0, 0
    mean = rewards.sum() / units.sum()
    return mean, np.sum((rewards - mean * units) ** 2) / units.mean() ** 2, len(units)


def standing(entrants: list[Entrant], per_episode: bool, floor: float) -> Standing:
    means, squares, counts = np.array([tally(e.trials, per_episode) for e in entrants]).T
    lead = abs(means.max() - floor) if counts.any() else 0
    # A few equal scores do not show that a controller never fails, so one more is imagined.
    top = np.argsort(-means)[:5]
    usual = (squares[top].sum() + (0.25 * lead) ** 2) / (np.maximum(counts[top] - 1, 0).sum() + 1)
    known = np.maximum(counts, 1)
    errors = np.sqrt((squares + 2 * usual) / (known + 1) / known)
    return Standing(means, errors, PRICE * lead * np.array([e.size for e in entrants]))


def champion(s: Standing) -> int:
    return int(np.argmax(s.means - CAUTION * s.errors - s.prices))


def challenger(s: Standing, best: int) -> int:
    hopes = s.means + HOPE * s.errors - s.prices
    hopes[best] = -np.inf
    other = int(np.argmax(hopes))
    if hopes[other] < s.means[best] - CAUTION * s.errors[best] - s.prices[best]:
        return best
    return other if s.errors[other] > 0.6 * s.errors[best] else best
