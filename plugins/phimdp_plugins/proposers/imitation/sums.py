"""Weighted sums of terms: to test against a threshold, or as the quantity that an action is."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from phimdp_plugins.proposers.imitation.lists import Test
from phimdp_plugins.proposers.imitation.terms import Columns, Term, digits_of

MOST_TERMS, PARTNERS = 5, 3  # of a sum; and columns that are tried as its next
TERM = 1.5  # tests: where a few tests say the same as a sum, they read better
SAMPLE = 4_000  # rows
STRAY = 0.05  # the least chance of either answer, so that a random action cannot tilt a sum
FEWEST_LEVELS = 5  # of actions that are numbers, before they are taken for a quantity


class Sums:
    """Adds sums to the columns, each with one term more than the test that it would replace."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._parts = columns, dict[int, tuple[int, ...]]()
        self._found: dict[int, list[int]] = {}

    def __call__(self, rows: np.ndarray, leads: np.ndarray, test: Test) -> list[int]:
        parts = self._parts.get(test.column, (test.column,))
        if self._columns.are_switches[test.column] or abs(leads.sum()) > len(leads) - 20:
            return []
        key = hash((rows.tobytes(), leads.tobytes(), parts))
        if key not in self._found:
            self._found[key] = [*self._longer(parts, test, rows, leads)]
        return self._found[key]

    def _longer(
        self, parts: tuple[int, ...], test: Test, rows: np.ndarray, leads: np.ndarray
    ) -> Iterator[int]:
        columns = self._columns
        # The rows near the threshold fix the weights, and the others keep the sum honest.
        order = np.argsort(
            np.abs(columns.values[test.column][rows] - test.threshold), kind="stable"
        )
        some = np.union1d(order[: SAMPLE // 2], order[:: len(order) // (SAMPLE // 2) + 1])
        table, signs = _scores(columns, rows[some]), leads[some]
        start = np.linalg.lstsq(_with_ones(table[:, parts]), 2.0 * signs)[0]
        weights, pulls, near = _logistic(table[:, parts], signs, start)
        usable = _usable(columns, parts) * (len(parts) < MOST_TERMS) * ~columns.are_switches
        partners = _partners(table, parts, pulls, near, usable)[:PARTNERS]
        options = [(*parts, k) for k in partners] + [parts] * (len(parts) > 1)
        options += [tuple(k for k in parts if k != out) for out in parts if len(parts) > 2]
        known = dict(zip(parts, weights[1:], strict=True))
        for chosen in (sorted(each) for each in options):  # the plainest gets the weight 1
            start = np.array([weights[0], *(known.get(k, 0) for k in chosen)])
            found = _logistic(table[:, chosen], signs, start)[0][1:]
            found = found / [columns.values[k][rows[some]].std() + 1e-300 for k in chosen]
            for digits in (1, 2, 3) if abs(found[0]) > 1e-9 * abs(found).max() else ():
                term, values = summed(columns, chosen, found / found[0], digits)
                for column in columns.add([term], [values]):
                    self._parts[column] = tuple(chosen)
                    yield column


class Quantity(NamedTuple):
    """The action whose place in the list, times `step`, plus `offset`, is nearest to a sum."""

    text: str
    offset: float
    step: float
    choices: np.ndarray  # [n]


def quantity_of(columns: Columns, labels: Sequence[str], actions: np.ndarray) -> Quantity | None:
    """Such as "order up to 36", if the actions are numbers and some short sum hits many."""
    try:
        numbers = np.array(labels, float)
    except ValueError:
        return None
    if len(labels) < FEWEST_LEVELS or not (np.diff(numbers) > 0).all() or np.isinf(numbers).any():
        return None
    step = float(stats.mode(np.round(np.diff(numbers), 9)).mode)
    offset = float(stats.mode(np.round(numbers - step * np.arange(len(labels)), 9)).mode)
    rows = np.flatnonzero((actions > 0) & (actions < len(labels) - 1))  # the ends may be clipped
    rows = rows[:: len(rows) // SAMPLE + 1]
    if len(rows) < 20 or not len(columns):
        return None
    table, wanted = _scores(columns, rows), offset + step * actions[rows]
    best, most = None, 0.0
    for parts in _subsets(columns, table, wanted, step):
        weights, _, trust = _robust(table[:, parts], wanted, step)
        weights = weights[1:] / [columns.values[k][rows].std() + 1e-300 for k in parts]
        for digits in (1, 2, 3):
            term, values = summed(columns, parts, weights, digits)
            middle = np.median((wanted - values[rows])[trust >= np.median(trust)])
            constant = round(float(middle), digits - 1 - int(np.floor(np.log10(step))))
            places = np.ceil((values + constant - offset) / step - 0.5)
            choices = np.clip(places, 0, len(labels) - 1)
            merit = np.sum(choices[rows] == actions[rows]) - np.sqrt(len(rows)) / 4 * term.size
            if merit > most:
                text = f"~{constant!r} + {term.text}".replace(" + -", " - ", term.text[0] == "-")
                best, most = Quantity(text, offset, step, choices), merit
    return best


def _subsets(
    columns: Columns, table: np.ndarray, wanted: np.ndarray, step: float
) -> Iterator[list[int]]:
    """Forward selection. An early choice may turn out idle, so each is also left out in turn."""
    parts, errors, trust = list[int](), wanted - np.median(wanted), np.ones(len(wanted))
    while len(parts) < MOST_TERMS and (usable := _usable(columns, parts)).any():
        partners = _partners(table, parts, errors * trust, trust, usable)[:PARTNERS]
        fits = {k: _robust(table[:, [*parts, k]], wanted, step) for k in partners}
        column = partners[np.argmin([np.log(step + abs(fit[1])).sum() for fit in fits.values()])]
        _, errors, trust = fits[column]
        parts = [*parts, column]
        yield from (sorted({*parts} - {out}) for out in (None, *parts[:-1]))


def summed(
    columns: Columns, parts: Sequence[int], weights: np.ndarray, digits: int
) -> tuple[Term, np.ndarray]:
    text, values, size = "", np.zeros(columns.bins.shape[1]), -TERM
    for part, weight in zip(parts, (float(f"{x:.{digits}g}") for x in weights), strict=True):
        sign = ("-" * (weight < 0)) if not text else (" - " if weight < 0 else " + ")
        text += sign + f"{abs(weight)!r} * " * (abs(weight) != 1) + f"({columns.terms[part].text})"
        values = values + weight * columns.values[part]
        size += TERM + columns.terms[part].size + 0.15 * digits_of(weight) * (abs(weight) != 1)
    return Term(text, size, is_sum=True), values


def _usable(columns: Columns, parts: Sequence[int]) -> np.ndarray:
    """[K]: 0 for a column that cannot join, and else less for a costlier one."""
    sizes = [np.inf if x.is_sum or x.did is not None else x.size for x in columns.terms]
    return np.where(np.isin(np.arange(len(columns)), parts), 0, 1 / (1 + np.array(sizes) / 5))


def _scores(columns: Columns, rows: np.ndarray) -> np.ndarray:
    table = np.array([values[rows] for values in columns.values]).T
    return (table - table.mean(0)) / (table.std(0) + 1e-300)


def _with_ones(table: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(table)), table])


def _partners(
    table: np.ndarray,
    parts: Sequence[int],
    pulls: np.ndarray,
    weights: np.ndarray,
    usable: np.ndarray,
) -> list[int]:
    """The columns by a score test, given what each row `pulls` and how much it `weights`."""
    known = _with_ones(table[:, parts])
    weighted = known.T * weights
    rest = table - known @ (np.linalg.pinv(weighted @ known) @ (weighted @ table))
    scores = (
        usable * np.abs(pulls @ rest) / np.sqrt(weights @ rest**2 + 1e-6 * weights.sum() + 1e-300)
    )
    return [k for k in np.argsort(-scores, kind="stable").tolist() if usable[k]]


def _logistic(table: np.ndarray, signs: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, ...]:
    """The weights with a constant first, each row's gradient, and its nearness to the boundary."""
    table = _with_ones(table)

    def by_row(weights: np.ndarray) -> tuple[np.ndarray, ...]:
        sure = special.expit(signs * (table @ weights))
        chances, slopes = STRAY + (1 - 2 * STRAY) * sure, (1 - 2 * STRAY) * sure * (1 - sure)
        return -np.log(chances), signs * slopes / chances, slopes

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        losses, pulls, _ = by_row(weights)
        return losses.sum(), -pulls @ table

    weights = optimize.minimize(loss, start, jac=True, options={"maxiter": 40}).x
    # At a gentler slope, the rows that a better sum would win still pull.
    return weights, *by_row(weights / max(np.abs(weights[1:]).max() / 20, 1))[1:]


def _robust(table: np.ndarray, wanted: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """By Cauchy's loss at an ever finer scale: the weights, and each row's error and trust."""
    table, trust = _with_ones(table), np.ones(len(table))
    for scale in np.geomspace(max(wanted.std(), step), step / 3, 10):
        weights = np.linalg.pinv((table.T * trust) @ table) @ ((table.T * trust) @ wanted)
        errors = wanted - table @ weights
        trust = 1 / (1 + (errors / scale) ** 2)
    return weights, errors, trust
