"""How likely each action was at each logged step, given all that predicts the operator."""

from typing import NamedTuple

import numpy as np

SMALLEST_CELL = 100  # steps
LEAST_RATE = 0.003  # of departures from the rule: fewer are slips, such as a rounded reading makes
BORROWED = 10  # departures for each action: a cell with fewer leans on how the whole log's went


class Propensities(NamedTuple):
    """Steps are stratified by the rule's action, and by what predicts a departure from that."""

    cells: np.ndarray  # [N] int
    table: np.ndarray  # [C, A]; 0 for an action that was not tried there

    def of(self, actions: np.ndarray) -> np.ndarray:
        """[N]: for an action [N] at each step."""
        return self.table[self.cells, actions]

    @property
    def is_varied(self) -> np.ndarray:
        """[N] bool: more than one action was tried in steps like this one."""
        return np.count_nonzero(self.table, axis=1)[self.cells] > 1


def propensities_of(
    actions: np.ndarray, ruled: np.ndarray, inputs: np.ndarray, num_actions: int
) -> Propensities:
    """From the logged `actions` [N], those of the operator's rule [N], and `inputs` [N, I]."""
    from sklearn.tree import DecisionTreeClassifier  # slow to import

    departs = actions != ruled
    # Departures that come in runs have a cause, though the log may not hold it.
    inputs = np.column_stack([inputs, ruled, np.roll(departs, 1)])
    bits = 1.5 * np.log2(inputs.size) / len(inputs)  # for each step: what a split has to save
    limits = {"min_samples_leaf": SMALLEST_CELL, "min_impurity_decrease": bits}
    tree = DecisionTreeClassifier(criterion="entropy", random_state=0, **limits)
    keys = tree.fit(inputs, departs).apply(inputs) * num_actions + ruled
    kinds, cells = np.unique(keys, return_inverse=True)
    is_ruled = kinds[:, None] % num_actions == np.arange(num_actions)
    counts = np.zeros(is_ruled.shape)
    np.add.at(counts, (cells[departs], actions[departs]), 1)
    rates = (counts.sum(1) / np.bincount(cells))[:, None]
    shares = _normalised(counts + BORROWED * num_actions * _normalised(counts.sum(0) * ~is_ruled))
    others = np.where(rates < LEAST_RATE, 0, rates * shares)
    return Propensities(cells, np.where(is_ruled, 1 - rates, others))


def code_length(actions: np.ndarray, groups: np.ndarray) -> float:
    """In nats, of `actions` [N] given `groups` [N], with the fitted rates priced by BIC."""
    pairs, counts = np.unique(np.column_stack([groups, actions]), axis=0, return_counts=True)
    sizes = np.bincount(groups)[pairs[:, 0]]
    return float(-counts @ np.log(counts / sizes) + np.log(sizes)[counts < sizes].sum() / 2)


def _normalised(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(1, keepdims=True), 1e-12)
