"""Fitted Q(λ) iteration on random features. It is quick and smooth, and nobody could read it."""

from typing import NamedTuple

import numpy as np

from phimdp_jax import Record
from phimdp_plugins.perceptions.learned.signals import discounted, last_steps

FIRST_TRACE = 0.95  # λ of the first iteration, which has no values to lean on
STYLES = ((0.98, 0.1), (0.99, 0.3), (0.99, 0.7))
"""The discount, and λ of the later iterations. Each fit draws one, since none suits all problems:
a low λ suits smooth physics, and a high one hidden states and distant goals."""
REACH = 0.7  # of the discount's horizon: how far the iterations together carry a value back
UNITS, MOST_INPUTS = 300, 4  # tanh units, and the columns that each reads
PLAIN_SHARE = 0.6  # of those inputs, that are a field's value and no other form
STEEPNESS = (0.5, 1.5)  # its range, per standard deviation: a unit bends within the data's range
VALUE_RIDGE, ADVANTAGE_RIDGE = 1.0, 50.0  # actions differ far less than states do
WILD = 4  # standard deviations, at which a column is clipped


class Lesson(NamedTuple):
    advantages: np.ndarray  # [M, A]
    surprises: np.ndarray  # [N]: by how much each step's return beat that of an average action


def lesson_of(
    record: Record, table: np.ndarray, plain: int, num_actions: int, rng: np.random.Generator
) -> Lesson:
    """From columns `table` [M, C], of which the first `plain` are the fields' values."""
    features, steps = _features(table, plain, rng), record.steps
    rewards, goes_on = record.rewards[steps], ~record.terminated[steps]
    is_last = last_steps(record)
    regression = _Regression(features[steps - 1], record.actions[steps], num_actions)
    discount, later = rng.choice(STYLES)
    bounds = np.array([min(rewards.min(), 0), max(rewards.max(), 0)]) / (1 - discount)
    values = np.full(len(table), rewards.mean() / (1 - discount))
    for trace in (FIRST_TRACE, *[later] * int(REACH * (1 - later) / (1 - discount))):
        leaning = discount * goes_on * np.where(is_last, 1, 1 - trace) * values[steps]
        returns = discounted((rewards + leaning)[:, None], is_last, discount * trace)[:, 0]
        of_value, of_advantages = regression.weights(returns - returns.mean())
        usual, advantages = returns.mean() + features @ of_value, features @ of_advantages
        values = np.clip(usual + advantages.max(1), *bounds)
    return Lesson(advantages.astype(float), returns - usual[steps - 1])


def _features(table: np.ndarray, plain: int, rng: np.random.Generator) -> np.ndarray:
    """[M, F] float32: the columns, the units, and a constant."""
    known = np.ma.masked_invalid(table)
    with np.errstate(all="ignore"):
        scores = ((known - known.mean(0)) / known.std(0)).filled(0)
    inputs, size = np.float32(np.clip(np.nan_to_num(scores), -WILD, WILD)), table.shape[1]
    chances = np.where(
        np.arange(size) < plain, PLAIN_SHARE / plain, (1 - PLAIN_SHARE) / (size - plain)
    )
    weights = np.zeros((size, UNITS), np.float32)
    for unit, count in enumerate(rng.integers(MOST_INPUTS, size=UNITS) + 1):
        weights[rng.choice(size, count, replace=False, p=chances), unit] = rng.normal(size=count)
    sums = inputs @ weights
    sums -= sums[rng.integers(len(sums), size=UNITS), np.arange(UNITS)]  # it bends at some moment
    sums *= rng.uniform(*STEEPNESS, UNITS) / (sums.std(0) + 1e-9)
    features = np.hstack([inputs, np.tanh(sums)])
    return np.hstack([features - features.mean(0), np.ones((len(table), 1), np.float32)])


class _Regression:
    """Ridge regression of Q(x, a) = x·v + x·w[a], whose matrices are inverted only once."""

    def __init__(self, features: np.ndarray, actions: np.ndarray, num_actions: int) -> None:
        self._rows = [np.flatnonzero(actions == action) for action in range(num_actions)]
        self._parts = [features[rows] for rows in self._rows]
        eye = np.eye(features.shape[1])
        self._grams = np.array([part.T @ part for part in self._parts], float)
        self._inverses = np.linalg.inv(self._grams + ADVANTAGE_RIDGE * eye)
        left_to_value = ADVANTAGE_RIDGE * (self._inverses @ self._grams).sum(0)
        self._shared = np.linalg.inv(VALUE_RIDGE * eye + left_to_value)

    def weights(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """v [F] and w [F, A], in float32."""
        pairs = zip(self._rows, self._parts, strict=True)
        sums = np.array([targets[rows].astype(np.float32) @ part for rows, part in pairs], float)
        value = self._shared @ (ADVANTAGE_RIDGE * np.einsum("afg,ag->f", self._inverses, sums))
        advantages = np.einsum("afg,ag->fa", self._inverses, sums - self._grams @ value)
        return value.astype(np.float32), advantages.astype(np.float32)
