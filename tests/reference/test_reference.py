"""The oracle itself, against the paper's figures."""

import numpy as np
import pytest

import phimdp_jax as phi
from tests.reference import agent, tempering, values, vectors
from tests.reference.cost import cost
from tests.reference.history import Reading
from tests.reference.proposals import Neighbourhood
from tests.reference.trees import (
    OBSERVATION,
    Alphabet,
    all_trees,
    is_markov,
    leaves,
    suffix_lookup,
)

BINARY = Alphabet(1, 2, frame=(OBSERVATION,))
TREE_A = frozenset({(), (0,), (1,)})
TREE_B = frozenset({(), (1,), (1, 0)})


def path(text):
    """The paper writes the newest symbol last."""
    return tuple(map(int, reversed(text)))


def after(tree, state, observation):
    return suffix_lookup(tree, BINARY.extend(path(state), 0, observation, 0))


@pytest.fixture(scope="module")
def markov_trees():
    return [tree for tree in all_trees(vectors.ALPHABET, 4) if is_markov(vectors.ALPHABET, tree)]


def test_table_1a():
    states = ["00", "01", "10", "11"]
    assert set(leaves(BINARY, TREE_A)) == set(map(path, states))
    assert [after(TREE_A, s, 0) for s in states] == list(map(path, ["00", "10", "00", "10"]))
    assert [after(TREE_A, s, 1) for s in states] == list(map(path, ["01", "11", "01", "11"]))
    assert is_markov(BINARY, TREE_A)


def test_table_1b():
    states = ["0", "001", "101", "11"]
    assert set(leaves(BINARY, TREE_B)) == set(map(path, states))
    assert [after(TREE_B, s, 0) for s in states] == [path("0")] * 4
    assert [after(TREE_B, s, 1) for s in states] == [None] + [path("11")] * 3
    assert not is_markov(BINARY, TREE_B)


def test_the_papers_example_history():
    assert suffix_lookup(TREE_A, path("11101")) == path("01")
    assert suffix_lookup(TREE_B, path("11101")) == path("101")


@pytest.mark.parametrize(("actions", "observations", "deepest"), [(2, 2, 4), (3, 2, 3), (2, 3, 3)])
def test_the_number_of_trees_is_k_of_d(actions, observations, deepest):
    k = [1, 2]
    while len(k) <= deepest:
        k.append((k[-2] ** actions + 1) ** observations + 1)
    alphabet = Alphabet(actions, observations)
    assert [len(set(all_trees(alphabet, depth))) for depth in range(deepest + 1)] == k


def test_markov_trees_are_those_closed_under_forgetting_the_newest_step(markov_trees):
    trees = all_trees(vectors.ALPHABET, 4)
    assert (len(trees), len(markov_trees)) == (677, 645)
    assert markov_trees == [tree for tree in trees if all(node[2:] in tree for node in tree)]


def test_moves_are_the_smallest_that_keep_a_tree_markov(markov_trees):
    every_node = max(markov_trees, key=len)
    for tree in markov_trees[1::7]:
        moves = Neighbourhood(vectors.ALPHABET, tree, every_node, frozenset())
        for node, new in moves.splits.items():
            assert new == min((t for t in markov_trees if t >= tree | {node}), key=len)
        for node, new in moves.merges.items():
            assert new == max((t for t in markov_trees if t <= tree - {node}), key=len)
        assert sum(moves.chances().values()) == pytest.approx(1)


@pytest.mark.parametrize(("tree", "states", "alpha", "beta", "bits"), vectors.CASES)
def test_cost_vectors(tree, states, alpha, beta, bits):
    counts = Reading(vectors.ALPHABET, vectors.STEPS).transitions(tree)
    assert len(counts) == states
    assert cost(counts, alpha, beta) == pytest.approx(bits, abs=1e-6)


def test_tempering_finds_the_least_cost_tree(markov_trees):
    reading = Reading(vectors.ALPHABET, vectors.STEPS)
    least = min(markov_trees, key=lambda tree: cost(reading.transitions(tree), 0.1, 0.1))
    assert least == vectors.LEAST_COST_TREE
    assert tempering.search(reading, np.random.default_rng(0)) == least


def test_policy_iteration_reaches_the_fixed_point_of_value_iteration():
    rng = np.random.default_rng(0)
    mdp = (rng.dirichlet(np.full(9, 0.2), (9, 3)), rng.normal(size=(9, 3)), 0.95)
    np.testing.assert_allclose(values.optimal_values(*mdp), values.value_iteration(*mdp, 1_000))


@pytest.mark.slow
def test_the_agent_learns_the_cheese_maze():
    env = phi.make_environment("cheese-maze")
    spec = env.spec
    learned = agent.learn(
        env.open(0), spec.num_actions, spec.num_observations, spec.rewards, 15_000, seed=0
    )
    controller = phi.Controller(
        actions=spec.actions, observations=spec.observations, rewards=None, **learned._asdict()
    )
    assert phi.exact_gain(env, controller) > 1.5  # the optimum is 1.558; acting blindly loses
