"""The symbols for automata: the leaves of one tree that predicts all the signals at once."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from phimdp_jax import Record, Senses, Sensors
from phimdp_plugins.perceptions.learned import screening, trees
from phimdp_plugins.perceptions.learned.screening import BLOCKS, Pair, screen, squashed
from phimdp_plugins.perceptions.learned.signals import (
    HORIZONS,
    discounted,
    last_steps,
    signals_of,
    standardised,
)
from phimdp_plugins.perceptions.learned.trees import Column

MOST_PAIRS = 4
FEWEST_ROWS = 20  # in a leaf
LEAST_SHARE = 0.005  # of what the tree explains: a noisy gauge then gets four to six levels
LUCK = 2.0  # times the noise and the log of the rows: what the best of many splits gains by chance
ROUNDS = 2
CLEAR_GAIN = 0.08  # of what can be explained of a signal: new senses make the agent start afresh
SIMPLER = 1.05  # times what simpler senses explain: others must do better, being harder to read
COARSE = 0.12  # of what is explained: the levels of one sum read best, and may lose so much
FAINT, FAINT_SHARE = 100, 0.05  # a signal that is explained less, or by this share, is not raised
SLIGHT = 0.15  # of a sum's largest part: a smaller one is left out


def learn_symbols(
    sensors: Sensors, record: Record, last: Senses | None, most_fields: int, most_leaves: int
) -> Senses:
    """Each round's symbols sharpen the signals of the next."""
    moments, groups = record.steps - 1, None
    for _ in range(ROUNDS):
        direct = signals_of(record, groups)
        screened = screen(record, direct)
        if not (fields := screened.telling[:most_fields]) or most_leaves < 2:
            return last or Senses(0)
        pairs = [pair for pair in screened.pairs if {pair.one, pair.other} <= {*fields}]
        signals = standardised(np.hstack([direct.all, *_untangled(record, direct.all, pairs)]))
        terms = [term for field in fields for term in trees.value_terms(sensors, field)]
        columns = trees.columns_of(terms, record, moments)
        groups = _grown(columns, signals, most_leaves).symbols(record)[moments]
    # What is easy to predict, such as when an episode ends, would drown out the faint signals.
    at_first = _explained(np.asarray(groups), signals)
    signals /= np.sqrt(at_first + max(FAINT, FAINT_SHARE * at_first.max()))

    def explained(senses: Senses) -> np.ndarray:
        return _explained(senses.symbols(record)[moments], signals)

    found = _grown(columns, signals, most_leaves)
    if (total := _best_sum(columns, signals)) is not None:
        levels, both = (_grown([*more, total], signals, most_leaves) for more in ((), columns))
        found = both if explained(both).sum() > SIMPLER * explained(found).sum() else found
        losses = explained(found) - explained(levels)
        is_enough = losses.sum() < COARSE * explained(found).sum() and losses.max() < 2 * COARSE
        found = levels if is_enough else found
    if last is None or found.form == last.form:
        return found
    gains = explained(found) - explained(last)
    is_simpler = _sources(found) < _sources(last) or len(found.leaves) < len(last.leaves)
    is_better = gains.max() > CLEAR_GAIN and gains.sum() > 0
    return found if is_better or (is_simpler and gains.min() > -CLEAR_GAIN / 2) else last


def _sources(senses: Senses) -> set[int | str]:
    return {term.source for term in senses.terms}


def _grown(columns: Sequence[Column], signals: np.ndarray, most_leaves: int) -> Senses:
    ranks = trees.ranked(columns)
    learner = DecisionTreeRegressor(
        max_leaf_nodes=most_leaves, min_samples_leaf=FEWEST_ROWS, random_state=0
    ).fit(ranks, signals)
    kept, count = _worthwhile(learner, ranks, signals), itertools.count()
    grown = Senses(trees.as_forks(learner.tree_, columns, kept.__contains__, lambda _: next(count)))
    # Levels of one sum are numbered in order, so that they keep their form from fit to fit.
    return (tidy := grown.tidied()).changed([*dict.fromkeys(tidy.leaves)].index)


def _untangled(record: Record, signals: np.ndarray, pairs: Sequence[Pair]) -> Iterator[np.ndarray]:
    """Signals that one field of a pair predicts alone, so that a greedy tree splits on it."""
    is_last, clearest = last_steps(record), {pair[1:4]: pair for pair in reversed(pairs)}
    for _, timing, *fields, index in sorted(clearest.values(), reverse=True)[:MOST_PAIRS]:
        signal = signals[:, index, None]
        if timing == screening.IN_TURN:  # all such fields at once, as when two swap places
            fields = sorted({f for pair in pairs if pair.timing == timing for f in pair[2:4]})
        levels = squashed(record.readings[:, fields])[record.steps - 1]
        ones, others = screening.timed(levels, is_last)[timing]
        if timing == screening.IN_TURN:
            left, _, right = np.linalg.svd(ones.T @ (others * signal))
            yield np.sign(others @ right[:1].T) * signal
            yield np.roll(np.sign(ones @ left[:, :1]) * signal, -1, axis=0)
        else:
            horizon = HORIZONS[0] if timing == screening.LATELY else 0
            yield discounted(np.sign(ones) * signal, is_last, horizon)


def _best_sum(columns: Sequence[Column], signals: np.ndarray) -> Column | None:
    """The sum that explains most, by reduced-rank regression: it averages out noisy gauges."""
    parts = [column for column in columns if column.terms[0].equals is None]
    spreads = np.array([trees.spread(part.values) for part in parts])
    if len(parts) < 2 or not (np.isfinite(spreads) & (spreads > 0)).all():
        return None
    table = np.ma.masked_invalid(np.column_stack([part.values for part in parts]))
    scores = ((table - table.mean(0)) / spreads).filled(0)
    slopes = np.linalg.lstsq(scores, signals)[0]
    weights = slopes @ np.linalg.svd(scores @ slopes, full_matrices=False)[2][0]
    order = np.argsort(-np.abs(weights))
    kept = order[np.abs(weights[order]) > SLIGHT * np.abs(weights).max()]
    if len(kept) < 2:
        return None
    kept, weights = np.sort(kept), weights / spreads / (weights / spreads)[kept.min()]
    # A plain sum or difference is likelier to be the truth than one a tenth off it.
    weights = np.where(np.abs(np.abs(weights) - 1) < 0.1, np.sign(weights), weights)
    return trees.summed([trees.filled(parts[k]) for k in kept], weights[kept])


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
        return (
            (split, {node, *ones, *others}) if split > explained[node] else (explained[node], kept)
        )

    return worth(0)[1]


def _noise(signals: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """What a split into these rows would explain of the noisiest mix of signals, by chance."""
    size, sums = len(left) + len(right), np.zeros((BLOCKS, signals.shape[1]))
    for rows, weight in ((left, len(right) / size), (right, -len(left) / size)):
        errors = signals[rows] - signals[rows].mean(0)
        np.add.at(sums, rows * BLOCKS // len(signals), weight * errors)
    return np.linalg.norm(sums, 2) ** 2 * size / (len(left) * len(right))


def _explained(symbols: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """[K]: the sums of squares that the symbols account for."""
    sizes = np.maximum(np.bincount(symbols), 1)
    return np.array([np.sum(np.bincount(symbols, each) ** 2 / sizes) for each in signals.T])
