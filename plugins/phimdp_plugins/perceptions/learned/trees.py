"""From scikit-learn's trees to trees of tests, with numbers that a person can read."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from phimdp_jax import Fork, Record, Sensors, Term, Test

ROUNDING = 0.002  # the share of the rows that a rounder threshold may move to the other side
WEIGHT_DIGITS = 2
MOST_LABELS = 16  # of a field of text, the first so many can be tested for


class Column(NamedTuple):
    """A weighted sum of terms that a tree may split on."""

    terms: tuple[Term, ...]
    weights: tuple[float, ...]
    values: np.ndarray  # [n]: at the moments that the tree learns from


def value_terms(sensors: Sensors, field: int) -> list[Term]:
    labels = sensors.fields[field].labels[:MOST_LABELS]
    return [Term(field, equals=label) for label in range(len(labels))] or [Term(field)]


def columns_of(terms: Sequence[Term], record: Record, moments: Any) -> list[Column]:
    return [Column((term,), (1.0,), term.over(record)[moments]) for term in terms]


def summed(parts: Sequence[Column], weights: Any) -> Column:
    """With short weights, of which the first is 1."""
    short = tuple(float(f"{weight / weights[0]:.{WEIGHT_DIGITS}g}") for weight in weights)
    with np.errstate(all="ignore"):
        values = sum(weight * part.values for weight, part in zip(short, parts, strict=True))
    return Column(tuple(part.terms[0] for part in parts), short, np.asarray(values))


def filled(column: Column) -> Column:
    """With its usual reading in its gaps, so that one silent gauge does not silence a whole sum."""
    (term,), is_missing = column.terms, np.isnan(column.values)
    if not is_missing.any():
        return column
    known = column.values[np.isfinite(column.values)]
    fill = round(float(known.mean()), 1 - math.floor(math.log10(known.std())))
    values = np.where(is_missing, fill, column.values)
    return Column((term._replace(fill=fill),), column.weights, values)


def spread(values: np.ndarray) -> float:
    """The standard deviation of those that are known."""
    known = values[np.isfinite(values)]
    return float(known.std()) if len(known) else 0.0


def ranked(columns: Sequence[Column]) -> np.ndarray:
    """[n, C]. The trees work in float32, which ranks survive and readings may not."""
    ranks = [stats.rankdata(column.values, "min", nan_policy="omit") for column in columns]
    return np.column_stack(ranks).astype(np.float32)


def as_forks(
    tree: Any, columns: Sequence[Column], keeps: Callable[[int], bool], symbol: Callable[[int], int]
) -> Fork | int:
    """A fitted `tree_` on `ranked(columns)`, with the splits at the nodes that it `keeps`."""
    ordered = {int(k): np.sort(columns[k].values) for k in set(tree.feature) if k >= 0}

    def below(node: int) -> Fork | int:
        if tree.children_left[node] < 0 or not keeps(node):
            return symbol(node)
        column, values = columns[tree.feature[node]], ordered[tree.feature[node]]
        known = values[~np.isnan(values)]
        low, high = below(tree.children_left[node]), below(tree.children_right[node])
        if tree.threshold[node] == np.inf:  # it parts the missing from all others
            return Fork(Test(column.terms, column.weights, -np.inf), low, high)
        threshold = rounded_above(known, known[int(tree.threshold[node]) - 1])
        if_missing = None if len(known) == len(values) else not tree.missing_go_to_left[node]
        return Fork(Test(column.terms, column.weights, threshold, if_missing), high, low)

    return below(0)


def rounded_above(ordered: np.ndarray, value: float) -> float:
    """A round threshold that parts `ordered` [n] much as one just above `value` would."""
    ordered = np.clip(ordered, -np.finfo(float).max / 2, np.finfo(float).max / 2)
    below = min(int(np.searchsorted(ordered, value, "right")), len(ordered) - 1)
    low, high = float(ordered[max(below - 1, 0)]), float(ordered[below])
    middle = (low + high) / 2
    # A value that many rows have is no place for a threshold, unless it is a whole number.
    guesses = [high] if high.is_integer() and low == high - 1 else [0.0]
    for guess in (*guesses, *(float(f"{middle:.{digits}g}") for digits in range(1, 17))):
        left, right = (np.searchsorted(ordered, guess, side) for side in ("left", "right"))
        if abs(left - below) <= ROUNDING * len(ordered) and (left == right or guess.is_integer()):
            return guess
    return high
