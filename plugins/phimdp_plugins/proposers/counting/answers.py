"""Rules for a problem that asks for a number: the rewarded action follows a count or a reading."""

from collections.abc import Iterator

import numpy as np

from phimdp_jax import Evidence
from phimdp_plugins.proposers.counting.columns import Column, Sample
from phimdp_plugins.proposers.counting.memories import simplest
from phimdp_plugins.proposers.digits import shortest

FEWEST_ACTIONS = 5  # with fewer, thresholds say the same
FEWEST_STEPS = 20  # rewarded ones, in each case
CLOSE = 0.8  # the share of the rewarded actions' variance that a rule has to explain
OVER_OTHERS = 0.3  # and by how much more than of other actions, or it only imitates who acted
CASE_PRICE = 0.02  # of that share, for telling cases apart


def answers(evidence: Evidence, most_fields: int) -> Iterator[str]:
    """At most one. It has a line for each value of one field, or else a single line."""
    if evidence.spec.num_actions < FEWEST_ACTIONS:
        return
    sample = Sample(evidence, most_fields)
    rewards, actions = sample.record.rewards[sample.steps], sample.record.actions[sample.steps]
    is_paid = rewards >= max(np.quantile(rewards, 0.9), np.nextafter(rewards.mean(), np.inf))
    if is_paid.sum() < FEWEST_STEPS:
        return
    columns = [*sample.numbers, *(Column(x.text, x.over(sample)) for x in simplest(sample))]
    table = np.column_stack([column.values[sample.steps - 1] for column in columns])
    best, lines = CLOSE, list[str]()
    for cases in ([Column("", sample.record.actions >= -1)], *sample.choices):
        guesses, own = np.zeros(len(actions)), []
        for text, holds in cases:
            rows = holds[sample.steps - 1]
            at, offset, slope = _line(table[rows & is_paid], actions[rows & is_paid])
            guesses[rows] = offset + slope * table[rows, at]
            own.append(f"{text}: " * bool(text) + _spelled(columns[at].text, offset, slope))
        paid, others = (_explained(actions[x], guesses[x]) for x in (is_paid, ~is_paid))
        if paid - CASE_PRICE * (len(cases) > 1) > best and paid > others + OVER_OTHERS:
            best, lines = paid, own
    if lines:
        yield sample.evidence.rules(lines)


def _line(table: np.ndarray, actions: np.ndarray) -> tuple[int, float, float]:
    """The column of `table` [n, C] that fits best, and its line, with round numbers."""
    if len(actions) < FEWEST_STEPS:
        return 0, round(actions.mean()) if len(actions) else 0, 0
    spreads, centred = table.std(0) + 1e-12, table - table.mean(0)
    slopes = actions @ centred / len(actions) / spreads**2
    at = int(np.argmax(np.round(np.abs(slopes) * spreads, 9)))  # the simplest among equals
    slope = shortest(slopes[at], 0.2 / spreads[at])
    return at, shortest(np.mean(actions - slope * table[:, at]), 0.2), slope


def _spelled(text: str, offset: float, slope: float) -> str:
    wanted = text if (offset, slope) == (0, 1) else f"(~{offset:g} + ~{slope:g} * {text})"
    return f"do best -abs(this - {wanted})"


def _explained(actions: np.ndarray, guesses: np.ndarray) -> float:
    return float(1 - np.mean((actions - guesses) ** 2) / actions.var()) if np.ptp(actions) else 0
