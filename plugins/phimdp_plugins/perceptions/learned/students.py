"""Small trees that imitate the teacher. How well one acts is erratic, so there are several."""

from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from phimdp_jax import Senses
from phimdp_plugins.perceptions.learned import trees
from phimdp_plugins.perceptions.learned.trees import Column

LEAVES = (2, 4, 7, 12)  # the last still prints on one screen
SUMMED = (2, 3, 4, 6)  # terms in a weighted sum
FEWEST_ROWS = 10  # in a leaf
SOFTNESS = (0.4, 1.0)  # the range of the power of the stakes, which is drawn afresh for each fit


def students_of(
    columns: Sequence[Column], advantages: np.ndarray, most_tests: int, rng: np.random.Generator
) -> Iterator[tuple[Senses, float]]:
    """For `advantages` [n, A] at the columns' moments. Each comes with the share that it loses."""
    regrets = advantages.max(1, keepdims=True) - advantages
    if not (np.isfinite(regrets).all() and regrets.any()):
        return
    stakes = regrets.max(1, keepdims=True) / regrets.max() + 1e-12
    earnings = -regrets / regrets.max() * stakes ** (rng.uniform(*SOFTNESS) - 1)
    plain = [c for c in columns if not c.terms[0].has_memory and c.terms[0].source != "action"]
    sizes = sorted({min(size, most_tests + 1) for size in LEAVES})
    for pool in (plain, columns):
        sums = [*_sums(pool, earnings)]
        for total in sums:
            yield from _imitations([total], earnings, sizes[:1])
        yield from _imitations(pool, earnings, sizes)
        if sums and len(sizes) > 1:
            yield from _imitations([*pool, *sums[:2]], earnings, sizes[1:3])


def _imitations(
    columns: Sequence[Column], earnings: np.ndarray, sizes: Sequence[int]
) -> Iterator[tuple[Senses, float]]:
    """As in VIPER, a moment counts by how much the action matters there."""
    ranks, stakes = trees.ranked(columns), np.ptp(earnings, axis=1) + 1e-12
    learner = DecisionTreeClassifier(
        max_leaf_nodes=max(sizes), min_samples_leaf=FEWEST_ROWS, random_state=0
    ).fit(ranks, earnings.argmax(1), sample_weight=stakes)
    tree, earned = learner.tree_, learner.decision_path(ranks).T @ earnings
    for size in sizes:
        # The tree grew best first, so its first nodes are the best tree of that size.
        nodes = min(2 * size - 1, tree.node_count)
        is_split = (tree.children_right[:nodes] > 0) & (tree.children_right[:nodes] < nodes)
        forks = trees.as_forks(tree, columns, is_split.item, earned.argmax(1).item)
        yield Senses(forks).changed(), -earned[:nodes][~is_split].max(1).sum() / stakes.sum()


def _sums(columns: Sequence[Column], advantages: np.ndarray) -> Iterator[Column]:
    """Ever longer sums that tell apart the two actions between which most is at stake."""
    usable = [c for c in columns if np.isfinite(c.values).all() and _varies(c.values)]
    if len(usable) < 2 or advantages.shape[1] < 2:
        return
    gaps = np.maximum(advantages[:, :, None] - advantages[:, None], 0).sum(0)
    one, other = np.unravel_index(np.argmax(np.minimum(gaps, gaps.T)), gaps.shape)
    lead = advantages[:, one] - advantages[:, other]
    if lead.min() >= 0 or lead.max() <= 0:
        return
    table = np.column_stack([column.values for column in usable])
    scales, stakes = table.std(0), np.abs(lead) / np.abs(lead).mean()
    table = (table - table.mean(0)) / scales
    chosen, errors = list[int](), stakes * np.sign(lead)
    while len(chosen) < min(max(SUMMED), len(usable)):
        rest = table - table[:, chosen] @ np.linalg.lstsq(table[:, chosen], table)[0]
        chosen.append(int(np.argmax(np.abs(errors @ rest) / (rest.std(0) + 1e-3))))
        model = LogisticRegression().fit(table[:, chosen], lead > 0, sample_weight=stakes)
        errors = stakes * ((lead > 0) - model.predict_proba(table[:, chosen])[:, 1])
        if len(set(chosen)) == len(chosen) in SUMMED and model.coef_[0, 0]:
            yield trees.summed([usable[k] for k in chosen], model.coef_[0] / scales[chosen])


def _varies(values: np.ndarray) -> bool:
    """By more than rounding, as a running average of a constant does not."""
    return bool(values.std() > 1e-9 * np.abs(values).max())
