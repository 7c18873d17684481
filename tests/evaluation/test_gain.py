"""Exact gain against the limit of the product chain's powers."""

import dataclasses

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.evaluation import gain, markov_chain, sparse_chains
from tests.reference import gain as reference
from tests.toys import REWARDS, RandomWorld, random_controller

WORLDS = {
    "mixing": {"branches": 3},
    "periodic-and-multichain": {"branches": 1},
    "episodic": {"branches": 2, "ending": 0.3},
    "episodes-that-may-never-end": {"branches": 1, "ending": 0.1},
}
SOLVERS = {"dense": (400, 4_000), "sparse": (0, 4_000), "iterative": (0, 0)}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("rewards", [None, REWARDS, (-2.0, 1.0)], ids=["blind", "exact", "nearest"])
@pytest.mark.parametrize("world", WORLDS)
def test_random_controllers_in_random_worlds(world, rewards, solver, monkeypatch):
    monkeypatch.setattr(markov_chain, "DENSE_NODES", SOLVERS[solver][0])
    monkeypatch.setattr(sparse_chains, "DIRECT_NODES", SOLVERS[solver][1])
    for seed in range(8):
        env, controller = RandomWorld(seed, **WORLDS[world]), random_controller(seed, 4, rewards)
        expected = reference.gain(env.model, controller)
        assert phi.exact_gain(env, controller) == pytest.approx(expected, abs=1e-8)


@dataclasses.dataclass(frozen=True)
class Fork(RandomWorld):
    """One step leads for ever to a cycle that earns 3 in two steps, or to a pit that costs 1."""

    def build_model(self):
        rows = [
            [(0.25, 1, 0, 50), (0.75, 3, 0, 50)],
            [(1, 2, 0, 3)],
            [(1, 1, 0, 0)],
            [(1, 3, 0, -1)],
        ]
        return phi.Model.from_rules(4, 2, [(1, 0, 0)], lambda state, action: rows[state])


def test_closed_classes_are_weighed_by_the_chance_of_entering_them():
    assert phi.exact_gain(Fork(), random_controller(0)) == pytest.approx(0.25 * 1.5 - 0.75)
    assert gain.random_gain(Fork().model) == pytest.approx(0.25 * 1.5 - 0.75)


def test_a_product_too_large_to_factorise(monkeypatch):
    """Memory that the policy ignores multiplies the chain's nodes and leaves its gain alone."""
    env, small, junk = RandomWorld(0, 8, 4), random_controller(0, 4), random_controller(1, 400)
    large = dataclasses.replace(
        small,
        start=small.start * 400 + junk.start,
        policy=np.repeat(small.policy, 400),
        next_state=(small.next_state[:, None] * 400 + junk.next_state).reshape(-1, 2, 3),
        support=None,
    )
    monkeypatch.delattr(sparse_chains.linalg, "spsolve")
    assert phi.exact_gain(env, large) == pytest.approx(reference.gain(env.model, small), abs=1e-8)


@pytest.mark.parametrize("limit", ["MAX_PAIRS", "MAX_EDGES"])
def test_past_its_limits_the_gain_is_unknown(limit, monkeypatch):
    monkeypatch.setattr(gain, limit, 3)
    with pytest.warns(UserWarning, match="more than the limit of 3 "):
        assert phi.exact_gain(RandomWorld(), random_controller(0)) is None


def test_the_random_gain_of_tiger():
    assert gain.random_gain(phi.make_environment("tiger").model) == pytest.approx((-1 - 90) / 3)


def test_a_controller_of_another_problem_is_refused():
    with pytest.raises(phi.InputError, match="no rule for the observations 'none'"):
        phi.exact_gain(phi.make_environment("tiger"), random_controller(0))


def test_a_model_whose_probabilities_do_not_sum_to_one_is_refused():
    with pytest.raises(phi.InputError, match=r"state 0, action 0 sum to 0\.9"):
        phi.Model.from_rules(1, 1, [(1, 0, 0)], lambda state, action: [(0.9, 0, 0, 0)])
