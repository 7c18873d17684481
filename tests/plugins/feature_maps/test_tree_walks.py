"""Properties of every tree on random walks through the space, against the reference."""

import dataclasses
import functools
import itertools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phimdp_jax import count
from phimdp_plugins.feature_maps.context_trees import space as tree_space
from tests import adapter
from tests.reference import agent as reference
from tests.reference.cost import cost
from tests.reference.history import Reading
from tests.reference.proposals import Neighbourhood
from tests.reference.trees import REWARD, START, Alphabet, is_markov, is_tree, leaves

ALPHA, BETA = 0.3, 0.7
MOVES, ROOM = 30, 2_000
SIZES = {  # the small pool has room for every context, and the large one for a few
    "small": ((2, 3), {"max_depth": 5, "max_states": 400, "max_width": 150}),
    "large": ((3, 40), {"max_depth": 5, "max_states": 130, "max_width": 4, "max_splits": 40}),
}
CASES = list(itertools.product(adapter.FRAMES, ("continuing", "episodic"), SIZES))
every_case = pytest.mark.parametrize("case", CASES, ids="-".join)


class Move(NamedTuple):
    old: Any
    permits: Any
    new: Any
    log_hastings: Any
    labelled: Any
    forced: Any
    bits: Any  # of `new`, like the counts
    counts: Any


def alphabet_of(case):
    name, task, size = case
    return Alphabet(*SIZES[size][0], (-1.0, 2.5), adapter.FRAMES[name], task == "episodic", 5)


def feature_map_of(case):
    return adapter.stock("feature_map", case[0], **SIZES[case[2]][1])


@functools.partial(jax.jit, static_argnums=0)
def take_moves(case, history, seed, lowered):
    key = jax.random.key(seed)
    objective = adapter.stock("cost", "alpha-beta", alpha=ALPHA, beta=BETA)
    space = feature_map_of(case).space(adapter.spec_of(alphabet_of(case)), history, objective, key)

    def move(old, draws):
        new, log_hastings = space.propose(old, draws[0])
        labelled, forced = space.label(old, new, draws[1])
        counts = dataclasses.replace(space.counts(new), prior=None)  # unused, and slow to compile
        results = (labelled, forced, space.bits(new), counts)
        return labelled, Move(old, space.permits(old), new, log_hastings, *results)

    _, moves = jax.lax.scan(move, space.first(), (jax.random.split(key, MOVES), lowered))
    return adapter.pool_of(space), moves


class Walk:
    """Every proposal is taken, and some are said to have lowered the cost."""

    def __init__(self, case, length, seed):
        self.alphabet = alphabet_of(case)
        steps = adapter.random_steps(self.alphabet, length, seed)
        self.reading = Reading(self.alphabet, steps)
        self.lowered = np.random.default_rng(seed).random(MOVES) < 0.6
        history = adapter.history_of(steps, self.alphabet.rewards, ROOM)
        pool, moves = take_moves(case, history, seed, self.lowered)
        self.names = adapter.NodeNames(pool)
        self.moves = [adapter.item(moves, index) for index in range(MOVES)]

    def neighbours(self, tree):
        names = self.names
        return Neighbourhood(
            self.alphabet, names.internal(tree), names.splittable, names.locked(tree)
        )

    def in_reference_order(self, move):
        """The package's state for each of the reference's."""
        paths = adapter.state_paths(self.alphabet, move.counts.automaton)
        assert sorted(paths) == leaves(self.alphabet, self.names.internal(move.new))
        return np.array(sorted(range(len(paths)), key=paths.__getitem__))


@functools.cache
def walks(case):
    return [Walk(case, length, seed) for seed, length in enumerate((12, 1_000, 1_700))]


def assert_markov_and_compiled_right(walk, moves):
    for move in moves:
        tree, automaton = walk.names.internal(move.new), move.counts.automaton
        assert is_tree(tree)
        assert is_markov(walk.alphabet, tree)
        order = walk.in_reference_order(move)
        start, next_state = reference.automaton(walk.alphabet, tree)
        np.testing.assert_array_equal(automaton.start, order[start])
        np.testing.assert_array_equal(automaton.next_state[order], order[next_state])


@pytest.mark.slow
@every_case
@settings(derandomize=True, database=None, deadline=None, max_examples=4)
@given(length=st.integers(1, ROOM), seed=st.integers(0, 2**31 - 1))
def test_proposed_trees_are_markov_and_their_automata_are_suffix_lookup(case, length, seed):
    walk = Walk(case, length, seed)
    assert_markov_and_compiled_right(walk, walk.moves if case[2] == "small" else walk.moves[14::15])


@every_case
def test_counts_and_cost_are_the_references(case):
    for walk in walks(case):
        for move in walk.moves[4::5]:
            tree, order = walk.names.internal(move.new), walk.in_reference_order(move)
            outcomes = walk.reading.outcomes(tree)
            counted = move.counts.outcomes
            np.testing.assert_array_equal(counted[order], outcomes[:, :, : counted.shape[2]])
            assert counted.sum() == len(walk.reading.actions)
            # A tree that reads rewards codes the observation, so as not to code a reward twice.
            coded = outcomes if REWARD in walk.alphabet.frame else walk.reading.transitions(tree)
            assert move.bits == pytest.approx(cost(coded, ALPHA, BETA), rel=1e-5, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES[::3], ids="-".join)
def test_the_counts_that_the_pool_keeps_are_those_of_rereading_the_history(case, monkeypatch):
    monkeypatch.setattr(tree_space, "CELLS_PER_STEP", 10**6)
    monkeypatch.setattr(tree_space, "MAX_KEPT_COUNTS", 10**8)
    alphabet, objective = alphabet_of(case), adapter.stock("cost", "alpha-beta")
    spec, key = adapter.spec_of(alphabet), jax.random.key(0)
    history = adapter.history_of(adapter.random_steps(alphabet, 1_700, 0), alphabet.rewards, ROOM)

    @jax.jit
    def both(history, tree):
        space = feature_map_of(case).space(spec, history, objective, key)
        assert space.pool.below.counts is not None
        kept = space.counts(tree)
        reread = count(spec, kept.automaton, history)
        return [(counts.outcomes, counts.reward_sums) for counts in (kept, reread)]

    moves = take_moves(case, history, 0, np.ones(MOVES, bool))[1]
    kept, reread = both(history, adapter.item(moves.new, MOVES - 1))
    jax.tree.map(np.testing.assert_array_equal, kept, reread)


@every_case
def test_permits_proposals_and_hastings_factors_are_the_references(case):
    capacity = feature_map_of(case).capacity(adapter.spec_of(alphabet_of(case)))
    changes = set()
    for walk in walks(case):
        for move in walk.moves:
            moves, new = walk.neighbours(move.old), walk.names.internal(move.new)
            assert walk.names.nodes(move.permits[0]) == moves.splits.keys()
            assert walk.names.nodes(move.permits[1]) == moves.merges.keys()
            changes.add(np.sign(len(new) - len(moves.tree)))
            if new == moves.tree:
                sizes = [len(leaves(walk.alphabet, tree)) for tree in moves.chances()]
                assert not sizes or max(sizes) > capacity
                assert move.log_hastings == 0
            else:
                assert new in moves.chances()
                assert move.log_hastings == pytest.approx(math.log(moves.hastings(new)), abs=1e-5)
    assert changes >= {-1, 1}


@every_case
def test_only_a_split_that_lowers_the_cost_is_forced_and_made_unmergeable(case):
    for walk in walks(case):
        names, unmergeable = walk.names, set()
        for move, lowered in zip(walk.moves, walk.lowered, strict=True):
            added = names.internal(move.new) - names.internal(move.old)
            assert move.forced == (lowered and bool(added))
            if move.forced:
                unmergeable.add(max(added, key=len))
            by_the_paper = Neighbourhood(
                walk.alphabet, names.internal(move.new), names.splittable, unmergeable
            )
            assert walk.neighbours(move.labelled).merges == by_the_paper.merges


@every_case
def test_visited_contexts_are_splittable_as_far_as_there_is_room(case):
    for walk in walks(case):
        period, visited = len(walk.alphabet.frame), walk.reading.visited
        splittable = {
            node
            for node in visited
            if len(node) < walk.alphabet.max_depth and START not in node
            if all(node[back:] in visited for back in range(0, len(node), period))
        }
        assert walk.names.splittable <= splittable
        assert case[2] == "large" or walk.names.splittable == splittable
