"""The linear algebra of small Markov chains: `sparse_chains` again, in NumPy alone."""

import contextlib

import numpy as np

SURVIVAL = 1 - 2.0**-50
"""A leak for every move, since a way out that is rarer than rounding leaves equations singular."""


def matrix(
    size: int, sources: np.ndarray, targets: np.ndarray, probability: np.ndarray
) -> np.ndarray:
    return np.bincount(sources * size + targets, probability, size * size).reshape(size, size)


def classes(moves: np.ndarray) -> np.ndarray:
    """[n]: the first of the nodes that each node can reach and be reached from."""
    reach, known = (moves > 0) | np.eye(len(moves), dtype=bool), 0
    while (found := int(reach.sum())) > known:
        paths = reach.astype(np.float32)
        reach, known = paths @ paths > 0, found
    return np.argmax(reach & reach.T, axis=1)


def expected_visits(moves: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Solve visits = start + visits @ moves, for `moves` that leak."""
    with contextlib.suppress(np.linalg.LinAlgError):  # without the leak, round gains stay round
        if (visits := np.linalg.solve(np.eye(len(start)) - moves.T, start)).min() >= 0:
            return visits
    return np.linalg.solve(np.eye(len(start)) - SURVIVAL * moves.T, start)
