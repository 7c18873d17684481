"""Chosen trees on the history of the cost vectors: their costs, proposals and sharing."""

import dataclasses
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import phimdp_jax as phi
from tests import adapter
from tests.reference import vectors
from tests.reference.cost import cost
from tests.reference.history import Reading
from tests.reference.proposals import Neighbourhood
from tests.reference.trees import all_trees, is_markov

SPEC = adapter.spec_of(vectors.ALPHABET)
HISTORY = adapter.history_of(vectors.STEPS, SPEC.rewards)
READING = Reading(vectors.ALPHABET, vectors.STEPS)
ALPHA_BETA = adapter.stock("cost", "alpha-beta")
MIDDLING = frozenset({(), (0,), (1,), (0, 1), (1, 1), (0, 1, 0), (1, 1, 0)})


@dataclasses.dataclass(frozen=True)
class NoFastPath(phi.Cost):
    inner: phi.Cost

    def bits(self, counts):
        return self.inner.bits(counts)


def space_of(history, objective=ALPHA_BETA, **sizes):
    sizes = {"max_depth": 4, "max_states": 16, "max_width": 8} | sizes
    trees = adapter.stock("feature_map", "markov-aoct", **sizes)
    return trees.space(SPEC, history, objective, jax.random.key(0))


@pytest.fixture(scope="module")
def names_and_first():
    pool, first = jax.jit(lambda h: (adapter.pool_of(s := space_of(h)), s.first()))(HISTORY)
    return adapter.NodeNames(pool), first


def stacked(maps):
    return jax.tree.map(lambda *arrays: np.stack(arrays), *maps)


@jax.jit
def bits_three_ways(history, objective, maps):
    fast, slow = space_of(history, objective), space_of(history, NoFastPath(objective))
    return jax.lax.map(lambda m: (fast.bits(m), objective.bits(fast.counts(m)), slow.bits(m)), maps)


def test_the_first_tree_is_the_root_split_into_observations(names_and_first):
    names, first = names_and_first
    assert names.internal(first) == {()}


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta"), [(0.1, 0.1), (0.5, 1)])
def test_every_route_to_the_cost_agrees_on_every_markov_tree(names_and_first, alpha, beta):
    names, first = names_and_first
    trees = [t for t in all_trees(vectors.ALPHABET, 4)[1:] if is_markov(vectors.ALPHABET, t)]
    maps = stacked([names.as_map(first, tree) for tree in trees])
    objective = dataclasses.replace(ALPHA_BETA, alpha=alpha, beta=beta)
    expected = [cost(READING.transitions(tree), alpha, beta) for tree in trees]
    known = {c[0]: c[4] for c in vectors.CASES if c[0] and c[2:4] == (alpha, beta)}
    assert len(known) == 4
    for bits in bits_three_ways(HISTORY, objective, maps):
        np.testing.assert_allclose(bits, expected, rtol=1e-5)
        at_vectors = np.asarray(bits)[[trees.index(tree) for tree in known]]
        np.testing.assert_allclose(at_vectors, list(known.values()), rtol=1e-5)


def test_proposals_come_as_often_as_the_reference_says(names_and_first):
    names, first = names_and_first
    locked, draws = frozenset({(), (0,), (0, 1)}), 4_000

    @jax.jit
    def propose(history, tree):
        keys = jax.random.split(jax.random.key(0), draws)
        return jax.vmap(space_of(history).propose, (None, 0))(tree, keys)[0]

    proposed = jax.device_get(propose(HISTORY, names.as_map(first, MIDDLING, locked)))
    times = Counter(names.internal(adapter.item(proposed, i)) for i in range(draws))
    chances = Neighbourhood(vectors.ALPHABET, MIDDLING, READING.visited, locked).chances()
    assert times.keys() == chances.keys()
    expected = [draws * chances[tree] for tree in times]
    assert stats.chisquare(list(times.values()), expected).pvalue > 0.001


def test_sharing_copies_the_unmergeable_splits_and_no_others(names_and_first):
    names, first = names_and_first
    useful = frozenset({(), (1,), (1, 1)})
    other = frozenset({(), (0,)})
    maps = stacked([names.as_map(first, MIDDLING, useful), names.as_map(first, other)])
    shared = jax.jit(lambda history, maps: space_of(history).share(maps))(HISTORY, maps)
    chains = [adapter.item(shared, chain) for chain in range(2)]
    assert [names.internal(tree) for tree in chains] == [MIDDLING, other | useful]
    assert [names.locked(tree) for tree in chains] == [useful, useful]


@pytest.mark.slow
def test_a_search_stays_within_the_most_states_and_says_that_it_was_held_back():
    @jax.jit
    def search(history):
        space = space_of(history, max_states=2)  # six leaves, with two per observation
        best, _ = adapter.stock("search", "parallel-tempering").search(space, jax.random.key(0))
        return space.automaton(best), space.at_capacity(best), space.at_capacity(space.first())

    automaton, held_back, held_back_at_first = search(HISTORY)
    assert automaton.num_states == 6
    assert jnp.max(automaton.next_state) < 6
    assert is_markov(
        vectors.ALPHABET, adapter.tree_of(adapter.state_paths(vectors.ALPHABET, automaton))
    )
    assert held_back
    assert not held_back_at_first
