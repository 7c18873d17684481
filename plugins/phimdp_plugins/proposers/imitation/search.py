"""Grows decision lists. A small tree on the mispredicted rows suggests lines to mend."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from phimdp_jax import Evidence
from phimdp_plugins.proposers.imitation import terms
from phimdp_plugins.proposers.imitation.lists import Line, Lists, Rules, Test, size_of
from phimdp_plugins.proposers.imitation.spelling import Spelling
from phimdp_plugins.proposers.imitation.sums import Sums, quantity_of
from phimdp_plugins.proposers.imitation.terms import Columns
from phimdp_plugins.proposers.labels import commonest

MOST_OUTCOMES = 32  # the commonest actions
MOST_TESTS = 24  # with more, nobody would take them for the operator's rule
ROUNDS, LEAVES = 4, (2, 4, 8, 14)  # of growth; and of the trees that each round tries
SAMPLE = 2_000  # rows that are mispredicted, and as many others, for a tree
KEPT = 4  # of the best lists, with plain terms and then with memories
AT_ONCE = 32  # fields, when many are screened


def imitations(
    evidence: Evidence,
    steps: np.ndarray,
    most_fields: int,
    rng: np.random.Generator,
    remembers: bool = True,
) -> Iterator[str]:
    """Rules that predict the actions of these steps, which are moments of the record."""
    if not len(steps):
        return
    actions, labels = evidence.record.actions[steps], evidence.spec.actions
    outcomes = np.array(commonest(actions, MOST_OUTCOMES))
    hits, columns = actions[:, None] == outcomes, Columns(evidence, steps - 1)
    yield from Spelling(evidence, columns, outcomes, None).texts((Line((), 0),))
    if len(outcomes) < 2:
        return
    columns.add(terms.plain_terms(evidence, _fields(evidence, steps, hits, most_fields, rng)))
    sums = Sums(columns)
    most = min(MOST_TESTS, MOST_TESTS if evidence.most_tests is None else evidence.most_tests)
    for has_memories in (False, True)[: 1 + remembers]:
        columns.add([*terms.memories(evidence, columns)] if has_memories else [])
        quantity = quantity_of(columns, labels, actions)
        more = [quantity.choices == actions] if quantity else []
        lists = Lists(columns, np.column_stack([hits, *more]), most)
        found = [x for x in _grown(lists, sums, rng) if size_of(x) <= most]
        ranked = sorted(dict.fromkeys(found), key=lists.merit, reverse=True)
        for rules in ranked[:KEPT]:
            yield from Spelling(evidence, columns, outcomes, quantity).texts(rules)
        if len(actions) - lists.is_right(ranked[0]).sum() <= 3 * lists.price:
            return


def _grown(lists: Lists, sums: Sums, rng: np.random.Generator) -> Iterator[Rules]:
    constant: Rules = (Line((), int(lists.hits.sum(0).argmax())),)
    yield (best := constant)
    lists.set_price(best)
    starts, known = [constant], len(lists.columns)
    for _ in range(ROUNDS * bool(known)):
        drafts = [draft for start in starts for draft in _with_more_lines(lists, start, rng)]
        lists.set_price(max([best, *drafts], key=lists.merit))
        found = [
            x for x in map(lists.polished, dict.fromkeys(drafts)) if size_of(x) <= lists.most_tests
        ]
        yield from found
        # A staircase of tests hides the sum or the timer that it stands for, so few come first.
        for rules in dict.fromkeys([*found[:1], *sorted(found, key=lists.merit)[-1:]]):
            found.append(_refined(lists, sums, rules))
            yield found[-1]
        winner = max([best, *found], key=lists.merit)
        used = {test.column for rules in found for line in rules for test in line.tests}
        starts = [winner] * (winner != best) + [constant] * (max(used, default=0) >= known)
        best, known = winner, len(lists.columns)


def _refined(lists: Lists, sums: Sums, rules: Rules) -> Rules:
    """With sums, and with other lags, rates and levels in its memories."""
    columns = lists.columns
    for _ in range(ROUNDS):
        used = {test.column for line in rules for test in line.tests}
        new = columns.add(dict.fromkeys(x for k in sorted(used) for x in columns.terms[k].like()))
        if (mended := lists.polished(rules, lambda *_, new=new: new)) == rules:
            break
        rules = mended
    return max(map(lists.polished, _turned(lists.polished(rules, sums))), key=lists.merit)


def _turned(rules: Rules) -> Iterator[Rules]:
    """As they are, and with the last line first, under the opposite of the others' shared test."""
    yield rules
    *lines, last = rules
    for test in lines[0].tests if lines[1:] else ():
        if all(test[:2] in (x[:2] for x in line.tests) for line in lines):
            yield (Line((test._replace(is_above=not test.is_above),), last.outcome), *rules)


def _with_more_lines(lists: Lists, rules: Rules, rng: np.random.Generator) -> Iterator[Rules]:
    right = lists.is_right(rules)
    gains = lists.hits - right[:, None]
    tree = _tree(lists.columns.bins, gains, right, rng)
    for leaves in LEAVES:
        lines = []
        for tests in _paths(tree, lists.columns, 2 * leaves - 1):
            totals = gains[lists.passes(tests)].sum(0)
            lines += [Line(tests, int(totals.argmax()))] * bool(
                tests and totals.max() > lists.price
            )
        if lines:
            yield (*sorted(lines, key=lambda line: len(line.tests)), *rules)


def _tree(bins: np.ndarray, gains: np.ndarray, right: np.ndarray, rng: np.random.Generator) -> Any:
    """It grows best first, so its first nodes are the best tree of that size."""
    sides = [np.flatnonzero(right == flag) for flag in (0, 1)]
    samples = [rng.permutation(rows)[:SAMPLE] for rows in sides]
    weights = [
        np.full(len(x), len(y) / max(len(x), 1)) for x, y in zip(samples, sides, strict=True)
    ]
    rows, tree = (
        np.concatenate(samples),
        DecisionTreeRegressor(max_leaf_nodes=LEAVES[-1], random_state=0),
    )
    return tree.fit(bins[:, rows].T, gains[rows], np.concatenate(weights))


def _paths(tree: Any, columns: Columns, nodes: int, node: int = 0) -> Iterator[tuple[Test, ...]]:
    inner = tree.tree_
    if not 0 < inner.children_right[node] < nodes:
        yield ()
        return
    column = int(inner.feature[node])
    values, is_above = columns.values[column], columns.bins[column] > inner.threshold[node]
    threshold = terms.roundest(values[~is_above].max(), values[is_above].min())
    for side, child in ((False, inner.children_left[node]), (True, inner.children_right[node])):
        for tests in _paths(tree, columns, nodes, child):
            yield (Test(column, side, threshold), *tests)


def _fields(
    evidence: Evidence, steps: np.ndarray, hits: np.ndarray, most: int, rng: np.random.Generator
) -> list[int]:
    """Of many, those that a tree on a few of their forms makes most use of."""
    size, kept = evidence.record.readings.shape[1], list[int]()
    if size <= most:
        return [*range(size)]
    for first in range(0, size, AT_ONCE):
        fields, owners = [*kept, *range(first, min(first + AT_ONCE, size))], dict[Any, int]()
        for field in fields:
            for plain in terms.plain_terms(evidence, [field]):
                forms = [plain] if plain.is_flag else terms.rough_terms(evidence, plain)
                owners |= dict.fromkeys(forms, field if plain.did is None else size)
        (columns := Columns(evidence, steps - 1)).add(owners)
        uses = np.zeros(size + 1)
        if len(columns):
            shares = _tree(columns.bins, hits, hits[:, 0], rng).feature_importances_
            np.add.at(uses, [owners[term] for term in columns.terms], shares)
        kept = sorted(fields, key=lambda field: -uses[field])[:most]
    return sorted(kept)
