"""What a reading has to predict if it is to matter: rewards, now or later, and what earned them."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from phimdp_jax import Record

HORIZONS = (0.8, 0.95)  # discounts that reach about 5 and about 20 steps ahead
MOST_ACTIONS = 8  # the commonest get signals of their own
ERAS = 10  # the agent improves as a run goes on, and any field that drifts would predict that


class Signals(NamedTuple):
    """Standardised, for the moments before the N steps."""

    now: np.ndarray  # [N, J]: of that step's reward alone
    others: np.ndarray  # [N, K - J]

    @property
    def all(self) -> np.ndarray:
        return np.hstack(self)


def discounted(values: np.ndarray, is_last: np.ndarray, discount: float) -> np.ndarray:
    """[N, K]: for `values` [N, K], their discounted sum from each step to its episode's last."""
    sums = signal.lfilter([1], [1, -discount], values[::-1], axis=0)[::-1]
    time, size = np.arange(len(values)), len(values)
    beyond = np.minimum.accumulate(np.where(is_last, time + 1, size)[::-1])[::-1]
    later = np.vstack([sums, np.zeros_like(sums[:1])])[beyond]
    return sums - (discount ** (beyond - time))[:, None] * later


def earlier(values: np.ndarray, is_last: np.ndarray) -> np.ndarray:
    """[N, K]: the values of the step before, or 0 at an episode's first."""
    return np.roll(values * ~is_last[:, None], 1, axis=0)


def last_steps(record: Record) -> np.ndarray:
    """[N] bool: no step of the same episode follows."""
    return np.append(np.diff(record.steps) > 1, True)


def standardised(signals: np.ndarray) -> np.ndarray:
    """[N, K] float32 of mean 0 and variance 1. A column that does not vary is 0."""
    centred = _centred(signals)
    spreads = centred.std(0)
    varies = spreads > 1e-9 * np.abs(signals).max(0)
    return (centred / np.where(varies, spreads, np.inf)).astype("f")


def signals_of(record: Record, groups: np.ndarray | None = None) -> Signals:
    """An action gets no credit for what is usual in its step's group, among `groups` [N]."""
    steps, is_last = record.steps, last_steps(record)
    actions, rewards = record.actions[steps], record.rewards[steps]
    counts = np.bincount(actions)
    common = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_ACTIONS)]
    taken = (actions[:, None] == common[: 1 if len(common) == 2 else None]).astype(float)
    taken -= taken.mean(0)
    surprise = (rewards - _means(actions, rewards))[:, None]
    surprise *= np.abs(surprise) > 1e-9 * np.abs(rewards).max()  # or rounding would be a signal
    unusual = surprise - (0 if groups is None else _means(groups, surprise[:, 0])[:, None])
    which_paid = taken * unusual
    paid_again = (which_paid * earlier(which_paid, is_last)).sum(1, keepdims=True)
    now = [surprise, which_paid, paid_again]
    later = [np.abs(surprise)]  # as at the one step where a right answer counts
    for discount in HORIZONS:
        # An ending forgoes the usual reward of all the steps that would have followed.
        forgone = record.terminated[steps, None] * rewards.mean() * discount / (1 - discount)
        returns = _centred(discounted(surprise - forgone, is_last, discount))
        lucky = returns - (0 if groups is None else _means(groups, returns[:, 0])[:, None])
        later += [returns, discounted(which_paid, is_last, discount), taken * lucky]
    parts = [standardised(np.hstack(columns)) for columns in (now, later)]
    return Signals(*(part[:, part.any(0)] for part in parts))


def _means(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[N]: the mean of each step's group."""
    return (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]


def _centred(values: np.ndarray) -> np.ndarray:
    return np.vstack([era - era.mean(0) for era in np.array_split(values, ERAS) if len(era)])
