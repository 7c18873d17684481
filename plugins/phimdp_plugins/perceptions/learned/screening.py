"""Finds the few fields that are worth a closer look, by sums that cost little for each field."""

from typing import NamedTuple

import numpy as np

from phimdp_jax import Record
from phimdp_plugins.perceptions.learned.signals import (
    HORIZONS,
    Signals,
    discounted,
    earlier,
    last_steps,
)

BLOCKS = 100  # steps are far from independent, so standard errors come from blocks of them
MARGIN = 0.7  # standard errors beyond the largest that chance gives: a false field in 1 fit of 100
MOST_PAIRED = 128  # fields; the work grows with their square
SAMPLE = 2_000  # moments, from which a field's usual readings are taken
FEW_VALUES, IDLE_SHARE = 16, 0.4  # with more values than so few, one that common means no reading
TOGETHER, IN_TURN, LATELY = "together", "in turn", "lately"


class Screened(NamedTuple):
    """Fields by their indices, the clearest first."""

    telling: list[int]  # they predict the signals, alone or in pairs
    pairs: list["Pair"]  # those that tell more than one of their fields does alone
    linked: list[int]  # others, which the actions move, or which move with those above


class Pair(NamedTuple):
    """Two fields whose product predicts a signal."""

    score: float
    timing: str  # a key of `timed`
    one: int
    other: int
    signal: int  # among all


def screen(record: Record, signals: Signals) -> Screened:
    steps, levels, every = record.steps, squashed(record.readings), signals.all
    before, missing = levels[steps - 1], np.isnan(record.readings[steps - 1]).astype("f")
    shapes = [before, np.abs(before), *[missing] * bool(missing.any())]
    alone = np.max([_excess(shape, every, len(shapes)).max(1) for shape in shapes], axis=0)
    pairs, scores = _pairs(before, last_steps(record), signals, alone), alone.copy()
    for score, _, *fields, _ in pairs:
        scores[fields] = np.maximum(scores[fields], score)
    telling = _clear(scores)
    return Screened(telling, pairs, _linked(record, levels, telling))


def timed(levels: np.ndarray, is_last: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The ways to pair `levels` [N, D]: when the one field is read, and when the other."""
    lately = discounted(levels[::-1], np.roll(is_last, 1)[::-1], HORIZONS[0])[::-1].astype("f")
    return {
        TOGETHER: (levels, levels),
        IN_TURN: (levels, earlier(levels, is_last)),
        LATELY: (lately, lately),
    }


def squashed(readings: np.ndarray) -> np.ndarray:
    """[M, D] float32 of mean 0. Missing readings are 0, and wild ones count as merely large."""
    sample = readings[:: max(len(readings) // SAMPLE, 1) | 1]  # odd, in case episodes are even
    idle, middle, scale = np.array([_usual(values[np.isfinite(values)]) for values in sample.T]).T
    with np.errstate(all="ignore"):
        levels = np.clip(((readings - middle) / scale).astype("f"), -1, 1)
    levels[np.isnan(levels) | (readings == idle)] = 0
    return levels - levels.mean(0)


def _usual(values: np.ndarray) -> tuple[float, float, float]:
    """The value that a gauge shows while it is idle, or NaN; and the others' middle and range."""
    distinct, counts = np.unique(values, return_counts=True)
    is_often_idle = len(distinct) > FEW_VALUES and counts.max() > IDLE_SHARE * len(values)
    idle = distinct[counts.argmax()] if is_often_idle else np.nan
    if not len(values := values[values != idle]):
        return idle, 0, 1
    low, middle, high = np.quantile(values, (0.1, 0.5, 0.9), method="lower")
    return idle, middle, (high - low) or np.ptp(values) or 1


def _clear(scores: np.ndarray) -> list[int]:
    return [int(field) for field in np.argsort(-scores, kind="stable") if scores[field] > 0]


def _excess(inputs: np.ndarray, outputs: np.ndarray, looks: int = 1) -> np.ndarray:
    """[D, K]: by how many standard errors each covariance exceeds what chance would give.

    `inputs` is [N, D] and `outputs` [N, K]. `looks` is the number of such calls that are made.
    """
    if outputs.shape[1] == 0:
        return np.full((inputs.shape[1], 1), -np.inf)
    parts = (np.array_split(x - x.mean(0), BLOCKS) for x in (inputs, outputs))
    total = squares = np.zeros((inputs.shape[1], outputs.shape[1]), np.float32)
    for one, other in zip(*parts, strict=True):
        product = one.T @ other
        total, squares = total + product, squares + product**2
    by_chance = np.sqrt(2 * np.log(max(total.size * looks, BLOCKS)))
    return np.abs(total) / np.sqrt(squares + 1e-6) - by_chance - MARGIN


def _pairs(
    levels: np.ndarray, is_last: np.ndarray, signals: Signals, alone: np.ndarray
) -> list[Pair]:
    chosen = np.arange(levels.shape[1])
    if len(chosen) > MOST_PAIRED:  # a field that lasts is likelier to be a part of the state
        lasting = np.abs((levels[1:] * levels[:-1]).sum(0)) / ((levels**2).sum(0) + 1e-9)
        chosen = np.lexsort((-lasting, alone <= 0))[:MOST_PAIRED]
    found, singly = [], np.maximum(_excess(levels[:, chosen], signals.all), 0)
    for timing, (ones, others) in timed(levels[:, chosen], is_last).items():
        outputs = signals.all if timing == TOGETHER else signals.now
        is_wanted = np.triu(
            np.ones((len(chosen),) * 2, bool), -len(chosen) if timing == IN_TURN else 1
        )
        for signal, output in enumerate(outputs.T):
            scores = _excess(ones, others * output[:, None], signals.all.shape[1])
            to_beat = np.minimum.outer(singly[:, signal], singly[:, signal])
            for i, j in np.argwhere(is_wanted & (scores > to_beat)):
                found.append(Pair(scores[i, j], timing, int(chosen[i]), int(chosen[j]), signal))
    return sorted(found, reverse=True)


def _linked(record: Record, levels: np.ndarray, telling: list[int]) -> list[int]:
    """By Granger's test, on what a field's own last two readings do not predict of it."""
    steps = record.steps[record.actions[record.steps - 1] >= 0]
    if len(steps) < BLOCKS:
        return []
    news, last, change = levels[steps], levels[steps - 1], levels[steps - 1] - levels[steps - 2]
    change = _without(change, last)
    news = _without(_without(news, last), change)
    actions = np.unique(record.actions[steps])
    taken = np.hstack([record.actions[steps - lag, None] == actions for lag in (0, 1)])
    scores = _excess(news, taken.astype("f")).max(1)
    if known := list(dict.fromkeys([*telling, *_clear(scores)]))[:MOST_PAIRED]:
        scores = np.maximum(scores, _excess(news, last[:, known], 2).max(1))
        scores = np.maximum(scores, _excess(last, news[:, known], 2).max(1))
    return [field for field in _clear(scores) if field not in telling]


def _without(values: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """What is left of each column of `values` after a regression on that column of `cause`."""
    return values - cause * ((values * cause).sum(0) / ((cause**2).sum(0) + 1e-9))
