"""Repairing and pruning a policy graph, on Tiger's true model."""

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_plugins.planning.pomdp import PolicyGraph
from phimdp_plugins.planning.pruning import prune
from phimdp_plugins.planning.repair import repair
from phimdp_plugins.planning.tabulating import tabulate
from tests.reference import pomdp as reference

TIGER, NODES = phi.make_environment("tiger"), 24


@pytest.fixture(scope="module")
def tiger():
    return tabulate(TIGER.spec, TIGER.model, NODES)


def exact_gain(tiger, graph, size):
    automaton = graph.automaton(size, np.float32(tiger.levels), np.asarray(tiger.symbol_of_level))
    policy = phi.Policy(automaton=automaton, actions=graph.actions, visits=np.zeros((NODES, 3)))
    return phi.exact_gain(TIGER, phi.Controller.from_policy(TIGER.spec, policy))


@pytest.fixture(scope="module")
def repaired(tiger):
    """From the optimal graph with one wrong edge, which leads to a node that opens for ever."""
    model, trap = jax.device_get(tiger.model), 5
    left = np.array([0.5, 0.85, 0.15, 0.97, 0.03, *[0.5] * (NODES - trap)], np.float32)
    actions = np.array([0, 0, 0, 2, 1, 1, *[0] * (NODES - trap - 1)], np.int32)
    by_sound = np.tile(np.int32([0, 1, 2]), (NODES, 1, 1, 1))  # the spare nodes copy the first
    by_sound[trap] = trap
    by_sound[:trap, 0, 0] = [[0, 1, 2], [0, 3, 0], [0, 0, trap], [0, 0, 0], [0, 0, 0]]
    successors = np.broadcast_to(by_sound, (NODES, *tiger.task.seen.shape))
    graph = PolicyGraph(actions, successors, np.zeros(3, np.int32), np.stack([left, 1 - left], 1))
    assert exact_gain(tiger, graph, NODES) == pytest.approx(-45)
    alphas = np.float32(reference.value_vectors(model, 0.98, graph.actions, graph.edges))
    fix = jax.jit(repair)
    arguments = (tiger.model, tiger.task, graph, alphas)
    return [jax.device_get(fix(*arguments, rounds, jax.random.key(0))) for rounds in (1, 4, 40)]


@pytest.mark.slow
def test_repair_never_loses_and_gets_a_graph_out_of_its_loop(tiger, repaired):
    gains = [exact_gain(tiger, checked.graph, NODES) for checked in repaired]
    assert gains == pytest.approx([float(checked.value) for checked in repaired], abs=0.01)
    assert -1 - 1e-6 <= gains[0] <= gains[1] <= gains[2]
    assert gains[2] > 0.9


def test_pruning_drops_nodes_only_as_far_as_the_tolerance_allows(tiger, repaired):
    best, sizes = repaired[-1], []
    for tolerance in (0.001, 1.0):
        graph, size = jax.device_get(jax.jit(prune)(tiger.model, tiger.task, best, tolerance))
        assert exact_gain(tiger, graph, size) >= best.value - tolerance - 0.01
        sizes.append(size)
    assert sizes[1] <= sizes[0] < NODES / 2
