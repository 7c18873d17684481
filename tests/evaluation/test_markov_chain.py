"""Reward rates of large chains that mix slowly, against answers that need no large solve."""

import sys

import numpy as np
import pytest
from scipy import sparse

from phimdp_jax.evaluation import sparse_chains
from phimdp_jax.evaluation.markov_chain import reward_rate
from tests.reference.gain import limiting_gain

pytestmark = pytest.mark.filterwarnings("error")


def rate(moves, rewards):
    moves = sparse.coo_array(moves)
    moves.eliminate_zeros()
    sources, targets = moves.row.astype(int), moves.col.astype(int)
    return reward_rate(sources, targets, moves.data, rewards, np.ones(len(rewards)))


def with_memory(hidden, rewards, size, rng):
    """The product with a memory that wanders at random, and has no effect on what is earned."""
    memory = np.zeros((size, size))
    for row in memory:
        row[rng.choice(size, 6, replace=False)] = rng.dirichlet(np.ones(6))
    return sparse.kron(sparse.csr_array(hidden), sparse.csr_array(memory)), np.repeat(rewards, size)


def ring(size, forward, back=0.0):
    here = np.arange(size)
    targets = np.concatenate([(here + 1) % size, (here - 1) % size, here])
    chances = np.repeat([forward, back, 1 - forward - back], size)
    return sparse.csr_array((chances, (np.tile(here, 3), targets)))


def sticky(size, rng):
    """A random chain whose states last from a hundred steps to a million."""
    jumps = rng.random((size, size)) * (rng.random((size, size)) < 0.05) + ring(size, 0.1).toarray()
    leaving = 10 ** rng.uniform(-6, -2, size)
    return jumps / jumps.sum(1, keepdims=True) * leaving[:, None] + np.diag(1 - leaving)


@pytest.fixture
def no_factorising(monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.delattr(sparse_chains.linalg, "spsolve")


@pytest.mark.parametrize(("size", "forward", "back"), [(600, 0.9, 0), (600, 0.4, 0.4), (700, 1, 0)])
def test_each_cell_of_a_long_ring_has_an_equal_share(size, forward, back, no_factorising):
    rewards = (np.arange(size) == 7) * 1.0
    chain = with_memory(ring(size, forward, back), rewards, 30, np.random.default_rng(0))
    assert rate(*chain) == pytest.approx(1 / size, rel=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_states_that_last_very_long(seed, no_factorising):
    rng = np.random.default_rng(seed)
    hidden, rewards = sticky(80, rng), rng.normal(size=80)
    expected = limiting_gain(hidden, rewards, np.eye(80)[0])
    assert rate(*with_memory(hidden, rewards, 80, rng)) == pytest.approx(expected, abs=1e-7)


def gamblers_ruin(size, up):
    """Node k has k + 1 coins, except the last two, which are the goal and ruin."""
    moves = sparse.diags_array([up, 1 - up], offsets=[1, -1], shape=(size, size), format="lil")
    moves[0, -1], moves[-2:] = 1 - up, 0
    moves[-1, -1] = moves[-2, -2] = 1
    return moves, (np.arange(size) == size - 2) * 1.0


def test_a_fair_game_is_won_in_proportion_to_the_stake():
    assert rate(*gamblers_ruin(5_001, 0.5)) == pytest.approx(1 / 5_000, rel=1e-7)


def test_a_chain_that_does_not_converge_is_factorised(monkeypatch):
    monkeypatch.setattr(sparse_chains, "CYCLES", 1)
    rewards = (np.arange(20_000) < 5_000) * 1.0
    assert rate(ring(20_000, 0.5, 0.5), rewards) == pytest.approx(0.25, rel=1e-7)


def test_chains_that_mix_quickly_or_slowly_are_solved_without_pyamg(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    rng = np.random.default_rng(0)
    quick = with_memory(ring(2, 0.5).toarray(), np.array([0.0, 1.0]), 1_000, rng)
    assert rate(*quick) == pytest.approx(0.5, rel=1e-7)
    assert rate(*gamblers_ruin(5_001, 0.5)) == pytest.approx(1 / 5_000, rel=1e-7)


@pytest.mark.parametrize("size", [1, 500, 2_000])
def test_a_way_out_that_is_rarer_than_rounding(size):
    moves = sparse.block_diag([ring(size, 0.5), np.eye(2)], format="lil")
    moves[0, -2:] = [1e-20, 3e-20]
    assert rate(moves, np.append(np.zeros(size), [8, 0])) == pytest.approx(2)


def test_rows_that_are_slightly_off_are_scaled():
    moves = np.array([[1 - 1e-7, 1e-7], [3e-7, 1 - 3e-7]]) * [[1 + 5e-7], [1 - 5e-7]]
    assert rate(moves, np.array([0.0, 4.0])) == pytest.approx(1, rel=1e-5)


def test_many_nodes_that_lead_nowhere_but_back(no_factorising):
    """No two nodes can be lumped, once the chain is cut at its hub."""
    spokes = np.arange(1, 3_001)
    chances = np.append(np.full(3_000, 1 / 3_000), np.ones(3_000))
    star = sparse.coo_array((chances, (np.r_[0 * spokes, spokes], np.r_[spokes, 0 * spokes])))
    assert rate(star, np.arange(3_001.0)) == pytest.approx(3_001 / 4)
