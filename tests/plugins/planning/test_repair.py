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
    """From a graph that listens for ever, whose nodes have beliefs of every strength."""
    left = 1 / (1 + np.exp(np.linspace(-5, 5, NODES)))
    sides = np.asarray(tiger.model.starts[0] > 0)
    beliefs = np.zeros((NODES, len(sides)), np.float32)
    beliefs[:, sides] = np.stack([left, 1 - left], axis=1)
    zeros = np.zeros((NODES, *tiger.task.seen.shape), np.int32)
    graph = PolicyGraph(zeros[:, 0, 0, 0], zeros, zeros[0, 0, 0], beliefs)
    assert exact_gain(tiger, graph, NODES) == pytest.approx(-1)
    model = jax.device_get(tiger.model)
    alphas = np.float32(reference.value_vectors(model, 0.98, graph.actions, graph.edges))
    alphas[:2] = model.rewards[1:] - 49  # what opening a door once would earn
    fix = jax.jit(repair)
    arguments = (tiger.model, tiger.task, graph, alphas)
    return [jax.device_get(fix(*arguments, rounds, jax.random.key(0))) for rounds in (1, 4, 40)]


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
