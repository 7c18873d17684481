"""float32 action values against exact float64 ones."""

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from tests.reference.values import optimal_values

STATES, ACTIONS, NEAR_ONE = 12, 3, 0.999999
iterate_values = jax.jit(phi.iterate_values, static_argnames="episodic")


def random_mdp(seed, width=4, keep=1.0):
    """`keep` is the share of percepts that are possible."""
    rng = np.random.default_rng(seed)
    shape = (STATES, ACTIONS, width)
    weights = rng.random(shape) * (rng.random(shape) < keep)
    weights[..., -1] += 0.1
    probabilities = weights / weights.sum(-1, keepdims=True)
    return rng.integers(STATES, size=shape), probabilities, 10 * rng.normal(size=shape[:2])


def deterministic(targets, rewards):
    """An MDP from [S, A] tables."""
    next_state = np.repeat(np.asarray(targets)[..., None], 4, -1)
    return next_state, np.full(next_state.shape, 0.25), np.asarray(rewards, float)


def both(mdp, discount, episodic=False, allowed=None):
    next_state, probabilities, rewards = mdp
    allowed = np.ones(rewards.shape, bool) if allowed is None else allowed
    values, rate = iterate_values(*mdp, discount, episodic=episodic, allowed=allowed)
    assert values.dtype == np.float32
    transitions = np.einsum("sap,sapt->sat", probabilities, np.eye(STATES)[next_state])
    exact = optimal_values(transitions, np.where(allowed, rewards, -np.inf), discount)
    return np.asarray(values, float), float(rate), exact


def assert_solved(mdp, discount, allowed=None):
    values, rate, exact = both(mdp, discount, allowed=allowed)
    np.testing.assert_allclose(values - values.max(), exact - exact.max(), atol=5e-3)
    total = values.max() * (1 - discount) + rate
    assert total == pytest.approx(exact.max() * (1 - discount), abs=1e-3)


@pytest.mark.parametrize("discount", [0.0, 0.9, NEAR_ONE])
@pytest.mark.parametrize("seed", range(3))
def test_random_mdps(seed, discount):
    assert_solved(random_mdp(seed), discount)


@pytest.mark.parametrize("keep", [0.03, 0.3, 1.0])
def test_wide_rows_however_sparse(keep):
    assert_solved(random_mdp(0, width=75, keep=keep), NEAR_ONE)


def test_actions_that_are_not_allowed_neither_count_nor_get_chosen():
    mdp = random_mdp(0)
    assert_solved(mdp, NEAR_ONE, allowed=mdp[2] < mdp[2].max(1, keepdims=True))


@pytest.mark.parametrize("period", [2, 3, STATES])
def test_periodic_chains(period):
    targets = np.repeat((np.arange(STATES)[:, None] + 1) % period, ACTIONS, 1)
    assert_solved(deterministic(targets, random_mdp(period)[2]), NEAR_ONE)


def test_a_gap_far_below_the_spacing_of_absolute_values_is_seen():
    rewards = np.full((STATES, ACTIONS), 10.0)
    rewards[:, 1] += 0.001
    values, _, exact = both(deterministic(random_mdp(0)[0][..., 0], rewards), NEAR_ONE)
    assert np.spacing(np.float32(exact.max())) > 0.5
    assert (values.argmax(1) == 1).all()


@pytest.mark.parametrize("bribe", [0, 5, 100])
def test_a_lump_sum_does_not_buy_a_worse_closed_class(bribe):
    targets = np.repeat(np.arange(STATES)[:, None], ACTIONS, 1)
    rewards = np.zeros((STATES, ACTIONS))
    targets[0], rewards[0] = (1, 2, 3), (bribe, 0, bribe)
    rewards[1:4] = [[0.5, 0, 0], [0, 0, 1], [-1, -2, -3]]
    values, _, exact = both(deterministic(targets, rewards), NEAR_ONE)
    assert values[:4].argmax(1).tolist() == exact[:4].argmax(1).tolist() == [1, 0, 2, 0]


@pytest.mark.parametrize("seed", range(3))
def test_classes_that_cannot_reach_each_other_each_get_their_own_best_actions(seed):
    next_state, probabilities, rewards = random_mdp(seed)
    next_state = next_state % 4 + np.arange(STATES)[:, None, None] // 4 * 4
    values, _, exact = both((next_state, probabilities, rewards), NEAR_ONE)
    regrets = [table.max(1, keepdims=True) - table for table in (values, exact)]
    np.testing.assert_allclose(*regrets, atol=0.01)


@pytest.mark.parametrize("discount", [0.5, 0.99, 1.0])
def test_episodic_values_are_absolute(discount):
    next_state, probabilities, rewards = random_mdp(0)
    survival = np.random.default_rng(1).uniform(0.7, 0.98, (STATES, ACTIONS, 1))
    values, rate, exact = both((next_state, probabilities * survival, rewards), discount, True)
    np.testing.assert_allclose(values, exact, atol=5e-3)
    assert rate == 0
