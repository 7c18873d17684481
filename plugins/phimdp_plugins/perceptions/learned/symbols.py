"""The symbols for automata: the leaves of one tree that predicts all the signals at once."""

import itertools
from collections.abc import Sequence

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from phimdp_jax import Record, Senses, Sensors
from phimdp_plugins.perceptions.learned import trees
from phimdp_plugins.perceptions.learned.screening import BLOCKS, Screened, squashed

MOST_PAIRS = 3
FEWEST_ROWS = 20  # in a leaf
LEAST_SHARE = 0.005  # of what the tree explains: a noisy gauge then gets four to six levels
LUCK = 2.0  # times the noise and the log of the rows: what the best of many splits gains by chance
BETTER = 1.15  # times what the last senses explain, since the agent starts afresh with others


def learn_symbols(
    sensors: Sensors,
    record: Record,
    signals: np.ndarray,
    screened: Screened,
    last: Senses | None,
    most_leaves: int,
) -> Senses:
    """`screened` holds only the fields that may be used."""
    if not screened.telling or most_leaves < 2:
        return last or Senses(0)
    moments = record.steps - 1
    targets = np.hstack([signals, *_together(record, signals, screened.pairs)])
    terms = [term for field in screened.telling for term in trees.value_terms(sensors, field)]
    columns = trees.columns_of(terms, record, moments)
    ranks = trees.ranked(columns)
    learner = DecisionTreeRegressor(
        max_leaf_nodes=most_leaves, min_samples_leaf=FEWEST_ROWS, random_state=0
    ).fit(ranks, targets)
    kept, count = _worthwhile(learner, ranks, signals), itertools.count()
    found = Senses(trees.as_forks(learner.tree_, columns, kept.__contains__, lambda _: next(count)))
    if last is None or _form(found) == _form(last):
        return found
    new, old = (_explained(each.symbols(record)[moments], signals) for each in (found, last))
    drops_a_field = set(found.terms) < set(last.terms) and new * BETTER > old
    return found if new > BETTER * old or drops_a_field else last


def _together(
    record: Record, signals: np.ndarray, pairs: Sequence[tuple[int, int]]
) -> list[np.ndarray]:
    """Targets that each field of a pair predicts alone, so that a greedy tree splits on it."""
    targets = []
    for pair in pairs[:MOST_PAIRS]:
        levels = squashed(record.readings[:, pair])[record.steps - 1]
        clearest = signals[:, np.argmax(np.abs(levels.prod(1) @ signals))]
        targets.append(np.sign(levels) * clearest[:, None])
    return targets


def _worthwhile(learner: DecisionTreeRegressor, ranks: np.ndarray, signals: np.ndarray) -> set[int]:
    """The nodes whose splits, with those below them, explain more than they cost."""
    tree, members = learner.tree_, learner.decision_path(ranks).tocsc()
    rows = [members.indices[start:end] for start, end in itertools.pairwise(members.indptr)]
    explained = np.array([np.sum(signals[each].sum(0) ** 2) / len(each) for each in rows])
    least = LEAST_SHARE * explained[tree.children_left < 0].sum()
    kept: set[int] = set()

    def worth(node: int) -> tuple[float, set[int]]:
        left, right = tree.children_left[node], tree.children_right[node]
        if left < 0:
            return explained[node], set()
        (one, ones), (other, others) = worth(left), worth(right)
        luck = _noise(signals, rows[left], rows[right]) * LUCK * np.log(len(rows[node]))
        split = one + other - max(luck, least)
        return (split, {node, *ones, *others}) if split > explained[node] else (explained[node], kept)

    return worth(0)[1]


def _noise(signals: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """What a split into these rows would explain of the noisiest mix of signals, by chance."""
    size, sums = len(left) + len(right), np.zeros((BLOCKS, signals.shape[1]))
    for rows, weight in ((left, len(right) / size), (right, -len(left) / size)):
        errors = signals[rows] - signals[rows].mean(0)
        np.add.at(sums, rows * BLOCKS // len(signals), weight * errors)
    return np.linalg.norm(sums, 2) ** 2 * size / (len(left) * len(right))


def _explained(symbols: np.ndarray, signals: np.ndarray) -> float:
    sizes = np.maximum(np.bincount(symbols), 1)
    return float(sum(np.sum(np.bincount(symbols, each) ** 2 / sizes) for each in signals.T))


def _form(senses: Senses) -> Senses:
    return senses.changed(test=lambda test: test._replace(threshold=0.0, if_missing=False))
