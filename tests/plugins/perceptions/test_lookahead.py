"""The search for trees of two levels, against trying every such tree."""

import itertools

import numpy as np
import pytest

import phimdp_jax as phi
from experiments.sensors import plants
from phimdp_jax.controllers.sensing import reflex_controller
from phimdp_plugins.perceptions.learned import LearnedTests
from phimdp_plugins.perceptions.learned.lookahead import two_level_tree
from phimdp_plugins.perceptions.learned.trees import columns_of
from tests.sensing import random_record


def searched(readings, earnings):
    """The tree, and its action for each row."""
    zeros = np.zeros(len(readings))
    record = phi.Record(readings, zeros.astype(int) - 1, zeros, zeros.astype(bool))
    terms = [*map(phi.Term, range(readings.shape[1]))]
    tree = two_level_tree(columns_of(terms, record, slice(None)), earnings)
    return tree, tree and tree.symbols(record)


def paid(right, actions, rng):
    """[n, A]: a random action is taken in each row, and earns 1 more if it is right."""
    taken = rng.integers(actions, size=len(right))
    return np.eye(actions)[taken] * ((taken == right) - 1 / actions)[:, None]


@pytest.mark.parametrize("seed", range(4))
def test_no_other_tree_earns_more(seed):
    rng = np.random.default_rng(seed)
    readings = rng.integers(3, size=(3_000, 3)).astype(float)
    earnings = paid((readings[:, 0] > 0) ^ (readings[:, 2] > 1), 3, rng)
    earnings += rng.normal(size=earnings.shape) * 0.1
    earnings -= np.array([earnings[readings[:, 0] == x].mean(0) for x in readings[:, 0]]) / 2
    cuts = [column >= edge for column in readings.T for edge in (1, 2)]
    best = max(
        sum(earnings[leaf].sum(0).max() for leaf in (a & b, a & ~b, ~a & c, ~a & ~c))
        for a, b, c in itertools.product(cuts, repeat=3)
    )
    _, actions = searched(readings, earnings)
    assert earnings[np.arange(len(actions)), actions].sum() == pytest.approx(best)


def test_thresholds_are_finer_than_the_first_search_and_gaps_do_not_hide_them():
    rng = np.random.default_rng(0)
    readings = rng.random((5_000, 90))
    readings[::10, 7], readings[:, 8], readings[:, 9] = np.nan, np.nan, 1
    right = (readings[:, 3] >= 0.43) ^ (readings[:, 7] >= 0.56)
    assert np.mean(searched(readings, paid(right, 2, rng))[1] == right) > 0.995


@pytest.mark.parametrize("rule", ["chance", "one test", "no earnings"])
def test_none_is_offered_without_a_pair(rule):
    rng = np.random.default_rng(0)
    readings = rng.normal(size=(5_000, 30))
    right = readings[:, 0] > 0 if rule == "one test" else rng.integers(2, size=len(readings))
    assert searched(readings, paid(right, 2, rng) * (rule != "no earnings"))[0] is None


def test_a_reflex_recalls_the_parity_of_two_first_readings_within_its_budget():
    env = plants.Recall((0, 0), 7, ((0, 1), (1, 0)), is_busy=True)
    spec, record = random_record(env, 20_000)
    by_budget = {
        most: LearnedTests().reflexes(spec, record, (), most, np.random.default_rng(0))
        for most in (2, 3)
    }
    assert all(len(reflex.tests) <= 2 for reflex in by_budget[2])
    runner = reflex_controller(spec, by_budget[3][0]).runner()
    rewards = []
    for seed in range(200):
        action, ended = runner.reset(env.reset(seed=seed)[0]), False
        while not ended:
            observation, reward, ended, _, _ = env.step(int(action))
            action = runner.step(observation, reward)
        rewards.append(reward)
    assert np.mean(rewards) > 0.97
