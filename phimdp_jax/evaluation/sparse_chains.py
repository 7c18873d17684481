"""The linear algebra of Markov chains that are too large for dense matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from phimdp_jax.evaluation.dense_chains import SURVIVAL

DIRECT_NODES = 1_000  # a factorisation of this size is quick even if it fills in completely
STRONG_SHARE = 0.1  # nodes are not lumped across a move this much rarer than their likeliest
EXACT = 2e-15  # the residual, per visit, that rounding alone leaves
CLOSE = 1e-12  # will do once it stops shrinking: a node with many moves into it rounds more
CYCLES = 100  # of 30 steps each; a random walk round 100,000 nodes takes 6


def matrix(
    size: int, sources: np.ndarray, targets: np.ndarray, probability: np.ndarray
) -> sparse.csr_array:
    return sparse.csr_array((probability, (sources, targets)), shape=(size, size))


def classes(moves: sparse.csr_array) -> np.ndarray:
    """[n]: a label that nodes share if they can reach each other."""
    return csgraph.connected_components(moves, connection="strong")[1]


def expected_visits(moves: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    """Solve visits = start + visits @ moves, for `moves` that leak."""
    system = (sparse.eye_array(len(start)) - SURVIVAL * moves.T).tocsr()
    if len(start) > DIRECT_NODES and (visits := _iterated(system, start)) is not None:
        return visits
    return np.atleast_1d(linalg.spsolve(system, start))  # slow if it fills in, but it always ends


def _iterated(system: sparse.csr_array, start: np.ndarray) -> np.ndarray | None:
    """The solution by restarted GMRES, or None if that does not converge."""
    multigrid = _multigrid(system)
    visits, before = multigrid @ start, np.inf
    remembered: list[tuple[np.ndarray, np.ndarray]] = []  # directions kept from cycle to cycle
    for _ in range(CYCLES):
        # Rounding errors grow with the visits, so the residual is judged against them.
        enough = EXACT / 2 * np.linalg.norm(visits)
        visits, _ = linalg.lgmres(
            system, start, visits, rtol=0, atol=enough, maxiter=1, M=multigrid, outer_v=remembered
        )
        residual = np.abs(start - system @ visits).sum() / np.abs(visits).sum()
        if residual <= EXACT or before / 2 < residual <= CLOSE:
            return visits
        before = residual
    return None


def _multigrid(system: sparse.csr_array) -> linalg.LinearOperator:
    """A rough inverse, from ever smaller chains whose nodes are lumps of neighbours.

    GMRES alone spreads probability by one move a step, so it stalls on a chain that mixes slowly.
    """
    try:
        import pyamg
    except ImportError:  # a chain that stalls is then factorised
        return linalg.aslinearoperator(sparse.eye_array(system.shape[0]))

    system.indices, system.indptr = system.indices.astype(np.int32), system.indptr.astype(np.int32)
    return pyamg.smoothed_aggregation_solver(
        system,
        symmetry="nonsymmetric",
        strength=("classical", {"theta": STRONG_SHARE}),
        smooth=None,  # plain lumps keep each smaller chain a Markov chain, and sparse
        improve_candidates=None,
        max_coarse=DIRECT_NODES,
        coarse_solver="splu",
    ).aspreconditioner()
