"""What a reading has to predict if it is to matter: rewards, now or later, and what earned them."""

import numpy as np
from scipy import signal

from phimdp_jax import Record

HORIZONS = (0.0, 0.8, 0.95)  # discounts that reach 1, about 5 and about 20 steps ahead
MOST_ACTIONS = 8  # the commonest get signals of their own
ERAS = 10  # the agent improves as a run goes on, and any field that drifts would predict that


def discounted(values: np.ndarray, is_last: np.ndarray, discount: float) -> np.ndarray:
    """[N, K]: for `values` [N, K], their discounted sum from each step to its episode's last."""
    sums = signal.lfilter([1], [1, -discount], values[::-1], axis=0)[::-1]
    time, size = np.arange(len(values)), len(values)
    beyond = np.minimum.accumulate(np.where(is_last, time + 1, size)[::-1])[::-1]
    later = np.vstack([sums, np.zeros_like(sums[:1])])[beyond]
    return sums - (discount ** (beyond - time))[:, None] * later


def signals_of(record: Record) -> np.ndarray:
    """[N, K] float32, each with mean 0 and variance 1, for the moments before the N steps."""
    steps = record.steps
    actions, rewards = record.actions[steps], record.rewards[steps]
    is_last = np.append(np.diff(steps) > 1, True)
    counts = np.bincount(actions)
    common = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_ACTIONS)]
    taken = np.float64(actions[:, None] == common[: 1 if len(common) == 2 else None])
    surprise = rewards - (np.bincount(actions, rewards) / np.maximum(counts, 1))[actions]
    which_paid = (taken - taken.mean(0)) * surprise[:, None]
    columns = [np.abs(surprise)[:, None]]  # as at the one step where a right answer counts
    for discount in HORIZONS:
        # An ending forgoes the usual reward of all the steps that would have followed.
        forgone = record.terminated[steps] * rewards.mean() * discount / (1 - discount)
        returns = _centred(discounted((surprise - forgone)[:, None], is_last, discount))
        columns += [returns, discounted(which_paid, is_last, discount)]
        columns += [(taken - taken.mean(0)) * returns] if discount else []
    signals = _centred(np.hstack(columns))
    spreads = signals.std(0)
    varies = spreads > 1e-9 * np.abs(rewards).max()
    return np.float32(signals[:, varies] / spreads[varies])


def _centred(values: np.ndarray) -> np.ndarray:
    return np.vstack([era - era.mean(0) for era in np.array_split(values, ERAS) if len(era)])
