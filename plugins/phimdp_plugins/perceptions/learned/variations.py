"""Small changes to the reflexes that have earned most, for trials to choose among."""

from collections.abc import Sequence

import numpy as np

from phimdp_jax import Fork, Record, Senses, Test
from phimdp_plugins.perceptions.learned import trees
from phimdp_plugins.perceptions.learned.trees import Column

VARIATIONS = 16
SHIFTS = (0.02, 0.06, 0.15)  # the share of the moments that a threshold moves past, at one sigma
RESCALING = 0.35  # of a weight's logarithm, at one sigma
ADDED = 0.3  # the spread of what a new term adds, against that of the sum that it joins
NOVEL = 0.1  # the least share of a new term's spread that the others must leave unexplained
MOST_TERMS = 6


def variations_of(
    best: Sequence[Senses],
    record: Record,
    moments: np.ndarray,
    columns: Sequence[Column],
    rng: np.random.Generator,
) -> list[Senses]:
    """`columns` are at the record's `moments`."""
    parents = [senses for senses in best if senses.tests]
    known = {column.terms[0]: column for column in columns}
    missing = [term for senses in parents for term in senses.terms if term not in known]
    known |= {column.terms[0]: column for column in trees.columns_of(missing, record, moments)}

    def varied(senses: Senses) -> Senses:
        old = senses.tests[rng.integers(len(senses.tests))]
        if len(senses.tests) > 1 and rng.random() < 1 / 4:
            return Senses(_without(senses.tree, old, bool(rng.integers(2)))).changed()
        new = _varied_test(old, [known[term] for term in old.terms], columns, rng)
        return senses.changed(test=lambda test: new if test == old else test)

    ranks = np.minimum(rng.geometric(0.6, VARIATIONS), len(parents)) - 1
    return [varied(parents[rank]) for rank in ranks] if parents else []


def _without(node: Fork | int, test: Test, answer: bool) -> Fork | int:
    if not isinstance(node, Fork):
        return node
    yes, no = (_without(child, test, answer) for child in (node.yes, node.no))
    return (yes if answer else no) if node.test == test else Fork(node.test, yes, no)


def _varied_test(
    test: Test, parts: list[Column], columns: Sequence[Column], rng: np.random.Generator
) -> Test:
    """With another threshold, or else with another sum that passes as often."""
    weights, passing = np.array(test.weights), trees.summed(parts, test.weights).values
    below, draw = np.mean(passing < test.threshold), rng.random()
    extra = columns[int(len(columns) * rng.random() ** 2)]  # the plainer forms come first
    if draw < 1 / 4:
        below += rng.normal() * rng.choice(SHIFTS)
    elif draw < 1 / 2 and len(parts) > 1:
        weights[1:] *= np.exp(RESCALING * rng.normal(size=len(parts) - 1))
    elif len(parts) < MOST_TERMS and (novelty := _novelty(extra, parts)) is not None:
        step = ADDED * rng.normal() * trees.spread(passing) * novelty
        step *= -1 if step[0] / weights[0] <= -1 else 1  # the first term must keep its sign
        parts, weights = [*parts, extra], np.append(weights, 0) + step
    elif len(parts) > 1:
        dropped = rng.integers(1, len(parts))
        parts, weights = [*parts[:dropped], *parts[dropped + 1 :]], np.delete(weights, dropped)
    total = trees.summed(parts, weights)
    ordered = np.sort(total.values[np.isfinite(total.values)])
    if test.threshold == -np.inf or not len(ordered):
        return test
    edge = ordered[np.clip(int(below * len(passing)) - 1, 0, len(ordered) - 1)]
    return Test(total.terms, total.weights, trees.rounded_above(ordered, edge), test.if_missing)


def _novelty(extra: Column, parts: Sequence[Column]) -> np.ndarray | None:
    """Weights [P + 1], for `parts` and then `extra`, of what only `extra` says, with a spread of 1.

    The forms of a field are much alike, so adding one whole would mostly upset the others' balance.
    """
    table = np.column_stack([column.values for column in (*parts, extra)])
    table = table[np.isfinite(table).all(1)]
    if len(table) < 2 or not (np.isfinite(scales := table.std(0)).all() and scales.all()):
        return None
    scores = (table - table.mean(0)) / scales
    weights = np.append(-np.linalg.lstsq(scores[:, :-1], scores[:, -1])[0], 1)
    left = np.std(scores @ weights)
    return weights / scales / left if left >= NOVEL else None
