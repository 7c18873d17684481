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
WEIGHT_DIGITS = 2


def students_of(
    columns: Sequence[Column], advantages: np.ndarray, most_tests: int
) -> list[tuple[float, Senses]]:
    """For `advantages` [n, A] at the columns' moments. Each comes with what it loses to the teacher."""
    plain = [c for c in columns if not c.terms[0].has_memory and isinstance(c.terms[0].source, int)]
    found = []
    for pool in (plain, columns):
        sums = [*_sums(pool, advantages)]
        for total in sums:
            found += _imitations([total], advantages, [2])
        sizes = sorted({min(size, most_tests + 1) for size in LEAVES})
        found += _imitations(pool, advantages, sizes)
        found += _imitations([*pool, *sums[:2]], advantages, sizes[1:3]) if sums else []
    return found


def _imitations(
    columns: Sequence[Column], advantages: np.ndarray, sizes: Sequence[int]
) -> Iterator[tuple[float, Senses]]:
    """As in VIPER, a moment counts by how much the action matters there."""
    if not columns or not sizes:
        return
    ranks, stakes = trees.ranked(columns), np.ptp(advantages, axis=1)
    learner = DecisionTreeClassifier(max_leaf_nodes=max(sizes), min_samples_leaf=10, random_state=0)
    learner.fit(ranks, advantages.argmax(1), sample_weight=stakes + 1e-12)
    tree, earned = learner.tree_, learner.decision_path(ranks).T @ advantages
    for size in sizes:
        # The tree grew best first, so its first nodes are the best tree of that size.
        def keeps(node: int, size: int = size) -> bool:
            return tree.children_right[node] < 2 * size - 1

        ends = [n for n in range(min(2 * size - 1, tree.node_count)) if not 0 < tree.children_right[n] < 2 * size - 1]
        loss = advantages.max(1).sum() - earned[ends].max(1).sum()
        forks = trees.as_forks(tree, columns, keeps, lambda node: int(earned[node].argmax()))
        yield float(loss / (stakes.sum() + 1e-12)), Senses(forks).changed()


def _sums(columns: Sequence[Column], advantages: np.ndarray) -> Iterator[Column]:
    """Ever longer sums that tell apart the two actions between which most is at stake."""
    usable = [c for c in columns if np.isfinite(c.values).all() and c.values.std() > 0]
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
        if len(set(chosen)) == len(chosen) in SUMMED:
            yield summed([usable[k] for k in chosen], model.coef_[0] / scales[chosen])


def summed(parts: Sequence[Column], weights: np.ndarray) -> Column:
    """The first part gets the weight 1."""
    short = tuple(float(f"{weight:.{WEIGHT_DIGITS}g}") for weight in weights / weights[0])
    values = sum(weight * part.values for weight, part in zip(short, parts, strict=True))
    return Column(tuple(part.terms[0] for part in parts), short, np.asarray(values))
