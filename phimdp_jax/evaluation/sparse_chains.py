"""The linear algebra of Markov chains that are too large for dense matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

DIRECT_NODES = 4_000  # past here a sparse factorisation may fill in
THIN_ENTRIES = 200_000
RESIDUAL = 1e-12


def matrix(
    size: int, sources: np.ndarray, targets: np.ndarray, probability: np.ndarray
) -> sparse.csr_array:
    return sparse.csr_array((probability, (sources, targets)), shape=(size, size))


def classes(moves: sparse.csr_array) -> np.ndarray:
    """[n]: a label that nodes share if they can reach each other."""
    return csgraph.connected_components(moves, connection="strong")[1]


def expected_visits(moves: sparse.csr_array, start: np.ndarray) -> np.ndarray | None:
    """Solve visits = start + visits @ moves, for `moves` that leak; None if that fails."""
    system = (sparse.eye_array(len(start)) - moves.T).tocsc()
    if len(start) <= DIRECT_NODES:
        return np.atleast_1d(linalg.spsolve(system, start))
    visits, failed = linalg.lgmres(system, start, rtol=RESIDUAL, atol=0, maxiter=300)
    if not failed:
        return visits
    # Chains that mix too slowly for that are long and thin, and then a factorisation stays sparse.
    return linalg.spsolve(system, start) if system.nnz <= THIN_ENTRIES else None
