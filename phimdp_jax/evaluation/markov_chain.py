"""The long-run reward rate of a finite Markov chain, periodic and multichain ones included."""

from types import ModuleType
from typing import Any

import numpy as np

from phimdp_jax.evaluation import dense_chains

DENSE_NODES = 300  # up to here dense matrices are the quickest


def reward_rate(
    sources: np.ndarray,
    targets: np.ndarray,
    probability: np.ndarray,
    rewards: np.ndarray,
    durations: np.ndarray,
) -> float:
    """The expected reward per unit of time from node 0.

    The first three list the transitions [E]; `rewards` and `durations` [n] are per visit.
    """
    size = len(rewards)
    algebra = _algebra_for(size)
    # A model's rows may be 1e-6 off, which in a chain that mixes slowly would outweigh real moves.
    probability = probability / np.bincount(sources, probability, size)[sources]
    matrix = algebra.matrix(size, sources, targets, probability)
    classes = algebra.classes(matrix)
    leaky = np.zeros(size, bool)
    leaky[classes[sources[classes[sources] != classes[targets]]]] = True
    transient = leaky[classes]

    # Cut each closed class at one node. By renewal, its rate is the expected reward of a trip from
    # that node and back, over the trip's expected duration.
    recurrent = np.flatnonzero(~transient)
    busiest_first = np.argsort(-_rough_occupancy(matrix)[recurrent], kind="stable")
    _, first, group = np.unique(
        classes[recurrent[busiest_first]], return_index=True, return_inverse=True
    )
    recurrent = recurrent[busiest_first]
    is_cut = np.zeros(len(recurrent))
    is_cut[first] = 1
    visits = algebra.expected_visits(matrix[recurrent][:, recurrent] * (1 - is_cut), is_cut)
    rates = np.zeros(size)
    trip_reward = np.bincount(group, visits * rewards[recurrent])
    rates[recurrent] = (trip_reward / np.bincount(group, visits * durations[recurrent]))[group]
    if not transient[0] or len(first) == 1:
        return float(rates[recurrent[0] if transient[0] else 0])

    # Weigh the classes by the chance of ending up in each.
    passing = np.flatnonzero(transient)
    visits = algebra.expected_visits(matrix[passing][:, passing], (passing == 0).astype(float))
    arrivals = (visits @ matrix[passing])[recurrent]
    return float(arrivals @ rates[recurrent] / arrivals.sum())


def discounted_sum(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, rewards: np.ndarray
) -> float:
    """Of the `rewards` [n] from node 0 on. `weights` [E] are the chances times the discount."""
    size = len(rewards)
    algebra, start = _algebra_for(size), np.float64(np.arange(size) == 0)
    visits = algebra.expected_visits(algebra.matrix(size, sources, targets, weights), start)
    return float(visits @ rewards)


def _algebra_for(size: int) -> ModuleType:
    if size <= DENSE_NODES:
        return dense_chains
    # SciPy takes longer to import than a short run to learn.
    from phimdp_jax.evaluation import sparse_chains

    return sparse_chains


def _rough_occupancy(matrix: Any) -> np.ndarray:
    """Cutting at a busy node keeps trips short, and so the equations well conditioned."""
    mass = np.ones(matrix.shape[0])
    for _ in range(30):
        mass = (mass + mass @ matrix) / 2
    return mass
