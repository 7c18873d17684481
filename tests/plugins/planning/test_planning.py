"""The planner's parts, against dense NumPy."""

import jax
import numpy as np
import pytest

from phimdp_plugins.planning import evaluation, point_based
from phimdp_plugins.planning.grouped import grouped_matmul, grouped_outer_sums
from phimdp_plugins.planning.pomdp import PolicyGraph
from tests.pomdps import random_pomdp, single, task_for
from tests.reference import pomdp as reference

NODES = 21  # more than one block, and not a whole number of them


def random_graph(model, seed):
    rng = np.random.default_rng(seed)
    actions, symbols = model.transitions.shape[:2]
    edges = rng.integers(NODES, size=(NODES, symbols, len(model.starts)), dtype=np.int32)
    return rng.integers(actions, size=NODES, dtype=np.int32), edges


@pytest.mark.parametrize("width", [4, 20])
def test_grouped_products_equal_plain_ones(width):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        left, right = rng.random((2, 150, width), np.float32)
        matrices = rng.random((5, width, width), np.float32)
        groups = rng.choice(5, 150, p=rng.dirichlet(np.full(5, 0.3))).astype(np.int32)
        products = jax.jit(grouped_matmul)(left, matrices, groups)
        np.testing.assert_allclose(products, (left[:, None] @ matrices[groups])[:, 0], rtol=1e-5)
        sums = jax.jit(grouped_outer_sums, static_argnums=3)(left, right, groups, 4)
        wanted = [left[groups == group].T @ right[groups == group] for group in range(4)]
        np.testing.assert_allclose(sums, wanted, rtol=1e-4)


@pytest.mark.parametrize("episodic", [False, True])
def test_a_backup_is_bellmans(episodic):
    for seed in range(5):
        model, rng = random_pomdp(seed, episodic=episodic), np.random.default_rng(seed)
        beliefs, alphas = rng.dirichlet(np.ones(3), 6), rng.normal(size=(5, 3))
        found = jax.jit(point_based.backup)(
            single(model), task_for(model), *single((beliefs, alphas))
        )
        for belief, action, value, successors in zip(beliefs, *jax.device_get(found), strict=True):
            values, nodes = reference.backup(model, 0.9, belief, alphas)
            assert (action, value) == (values.argmax(), pytest.approx(values.max(), abs=1e-5))
            np.testing.assert_array_equal(successors, nodes)


@pytest.mark.parametrize("episodic", [False, True])
def test_a_graphs_values_are_those_of_its_chain(episodic):
    for seed in range(4):
        model = random_pomdp(seed, episodic=episodic)
        graph, task = random_graph(model, seed), task_for(model)
        alphas = reference.value_vectors(model, 0.9, *graph)
        again = jax.jit(evaluation.look_ahead)(single(model), task, *graph, single(alphas))
        np.testing.assert_allclose(again, alphas, atol=1e-4)

        first = np.zeros_like(alphas)
        first[0] = model.starts[0]
        time = jax.jit(evaluation.occupancy)(single(model), task, *graph, NODES, single(first))
        wanted = np.sum(first * alphas) if episodic else reference.gain(model, *graph, first)
        assert np.sum(time * model.rewards[graph[0]]) == pytest.approx(wanted, abs=2e-3)


def test_draws_follow_their_weights():
    weights = np.random.default_rng(0).dirichlet(np.full(70, 0.2)).astype(np.float32)
    weights[[0, 31, 32, 69]] = 0
    uniforms = (np.arange(5_000, dtype=np.float32) + 0.5) / 5_000
    drawn = jax.jit(jax.vmap(point_based.draw, (None, 0)))(weights, uniforms)
    shares = np.bincount(drawn, minlength=70) / 5_000
    np.testing.assert_allclose(shares, weights / weights.sum(), atol=3e-4)


def test_a_step_that_was_never_seen_still_leads_somewhere_sensible():
    seen = np.array([[[False, False], [True, False]]])  # only reward 1 with observation 0
    successors = np.array([[[[0, 0], [2, 0]]]] * 3)
    graph = PolicyGraph(np.zeros(3, int), successors, np.array([0, 1]), np.ones((3, 1)))
    task = task_for(random_pomdp(0))._replace(seen=seen)
    filled = jax.jit(point_based.with_unseen_steps)(graph, task)
    assert filled.successors[0, 0].tolist() == [[2, 1], [2, 1]]
