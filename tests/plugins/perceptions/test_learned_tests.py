"""The learned perception finds what was planted in records of random actions, and nothing else."""

import gymnasium
import numpy as np
import pytest

import phimdp_jax as phi
from experiments.sensors import plants
from phimdp_jax import Term
from phimdp_jax.controllers.sensing import reflex_controller
from phimdp_plugins.perceptions.learned import LearnedTests
from phimdp_plugins.perceptions.learned.signals import discounted
from phimdp_plugins.perceptions.learned.students import _imitations, students_of
from phimdp_plugins.perceptions.learned.trees import Column, columns_of
from phimdp_plugins.perceptions.learned.variations import variations_of
from tests.sensing import Gauge, random_record


def learned(spec, record, last=None, most_tests=99):
    return LearnedTests().senses(spec, record, last, most_tests, np.random.default_rng(0))


def thresholds(senses, field):
    return sorted(test.threshold for test in senses.tests if test.terms == (phi.Term(field),))


def paying(readings, right, seed=0):
    """A record of one long episode, in which the action `right` [M] of each moment pays."""
    actions = np.append(-1, np.random.default_rng(seed).integers(2, size=len(readings) - 1))
    rewards = np.float64(actions == np.roll(right, 1))
    spec = phi.Spec.of_readings("ab", [f"f{n}" for n in range(readings.shape[1])])
    return spec, phi.Record(readings, actions, rewards, np.zeros(len(readings), bool))


def test_discounted_sums_stop_at_the_end_of_an_episode():
    sums = discounted(np.array([[1.0], [2], [4], [8]]), np.array([0, 1, 0, 1], bool), 0.5)
    assert sums.ravel().tolist() == [2, 2, 8, 8]


@pytest.mark.parametrize("limit", [20, 101_325.5])
def test_one_gauge_among_a_hundred_gets_one_round_threshold(limit):
    senses = learned(*random_record(lambda: Gauge(limit, limit, useless=99), 3_000))
    assert len(senses.tests) == 1 and thresholds(senses, 0) == [limit]


@pytest.mark.parametrize("seed", range(5))
def test_noise_gets_no_test(seed):
    rng = np.random.default_rng(seed)
    drifting = np.cumsum(rng.normal(size=(4_000, 3)), axis=0)
    readings = np.hstack([rng.normal(size=(4_000, 20)), drifting])
    assert learned(*paying(readings, rng.integers(2, size=4_000), seed + 9)).tests == ()


def test_a_missing_reading_goes_where_it_belongs():
    senses = learned(*random_record(lambda: Gauge(gaps=0.2), 3_000))
    low, high, missing = (senses.follow(None, [level, 0, 0])[0] for level in (19, 21, np.nan))
    assert low != high == missing


@pytest.mark.parametrize("like", [-1, 1])
def test_an_imitation_counts_a_missing_reading_on_the_side_that_it_takes(like):
    readings = np.random.default_rng(0).choice([-1, 1, np.nan], (3_000, 1), p=[0.2, 0.2, 0.6])
    right = np.nan_to_num(readings[:, 0], nan=like) > 0
    columns = columns_of([phi.Term(0)], paying(readings, right)[1], np.arange(3_000))
    ((_, regret),) = _imitations(columns, np.eye(2)[right * 1] - 1, [2])
    assert regret == 0


def test_two_fields_that_matter_only_together_are_found():
    readings = np.random.default_rng(1).normal(size=(6_000, 12))
    senses = learned(*paying(readings, (readings[:, 3] > 0) ^ (readings[:, 7] > 0)))
    assert {term.source for term in senses.terms} == {3, 7}
    assert all(min(map(abs, thresholds(senses, field))) < 0.05 for field in (3, 7))


def test_so_are_two_that_show_at_different_times(monkeypatch):
    monkeypatch.setattr(plants.Recall, "LIMITS", (0.55, 0.55))
    senses = learned(*random_record(lambda: plants.Recall((0, 2), 5, ((0, 1), (1, 0))), 20_000))
    for field in (0, 1):
        assert np.abs(np.subtract(thresholds(senses, field), 0.55)).min() < 0.02


def test_two_fields_that_swap_places_are_compared():
    """Of two cups, the same shade pays for a whole episode."""
    rng = np.random.default_rng(0)
    shades, sides = np.repeat(rng.random((600, 2)), 11, axis=0), rng.integers(2, size=6_600)
    spec, record = paying(np.where(sides[:, None], shades[:, ::-1], shades), sides, 1)
    record.actions[::11], record.rewards[::11] = -1, 0
    test = learned(spec, record).tree.test
    assert test.weights == (1, -1) and abs(test.threshold) < 0.02


def test_a_noisy_gauge_gets_several_levels_within_the_budget():
    rng = np.random.default_rng(0)
    hidden = np.repeat(rng.integers(2, size=1_000), 20)
    spec, record = paying(rng.normal(hidden)[:, None], hidden, 1)
    assert len((senses := learned(spec, record)).tests) >= 3
    assert len(learned(spec, record, most_tests=2).tests) == 2
    assert learned(spec, record, last=senses) == senses


def test_a_reflex_balances_a_pole_whose_speeds_are_hidden():
    name = "popgym:popgym-PositionOnlyCartPoleEasy-v0"
    spec, record = random_record(f"gym:{name}", 4_000)
    env, lengths = gymnasium.make(name), []
    for reflex in LearnedTests().reflexes(spec, record, (), 1, np.random.default_rng(0)):
        controller, length, ended = reflex_controller(spec, reflex), 0, False
        state = controller.reset(env.reset(seed=0)[0])
        while not ended:
            observation, _, *ends, _ = env.step(action := controller.act(state))
            state, length, ended = (
                controller.step(state, action, observation),
                length + 1,
                any(ends),
            )
        lengths.append(length)
        assert len(reflex.tests) <= 1
    assert max(lengths) >= 150  # random actions last about 22 steps


def test_noisy_gauges_are_added_up_with_the_usual_reading_in_a_gap():
    rng = np.random.default_rng(0)
    is_worn = rng.random(8_000) < 0.3
    readings = rng.normal(size=(8_000, 4)) + np.outer(is_worn, [1, 1, 1, 0]) + [0, 50, 0, 0]
    readings[rng.random(8_000) < 0.3, 1] = np.nan
    senses = learned(*paying(readings, is_worn))
    assert {term.source: term.fill for term in senses.tests[0].terms} == {0: None, 1: 50.3, 2: None}


@pytest.mark.parametrize(("difference", "is_added"), [(0.3, True), (0, False)])
def test_a_variation_adds_only_what_a_new_term_alone_says(difference, is_added):
    rng, moments = np.random.default_rng(0), np.arange(2_000)
    gauge, other = rng.normal(size=(2, len(moments)))
    readings = np.column_stack([gauge, 5 * (gauge + difference * other)])
    readings[::50, 1] = np.nan
    _, record = paying(readings, gauge > 0)
    parent = phi.Senses(phi.Fork(phi.Test((phi.Term(0),), (1.0,), 0.0), 1, 0))
    columns = columns_of([phi.Term(0), phi.Term(1)], record, moments)
    children = [v for _ in range(9) for v in variations_of([parent], record, moments, columns, rng)]
    sums = [child.tests[0].weights for child in children if len(child.terms) == 2]
    assert bool(sums) == is_added
    # Each sum in terms of `gauge` and `other`. None may turn the gauge's sense round.
    mixes = np.array([(1 + 5 * weight, 5 * weight * difference) for _, weight in sums])
    assert not is_added or (mixes[:, 0].min() > 0 and np.std(mixes[:, 1] / mixes[:, 0]) > 0.15)


def test_a_running_average_of_a_constant_joins_no_sum():
    rng = np.random.default_rng(0)
    values = (*rng.normal(size=(2, 500)), 0.1 + 1e-17 * rng.integers(3, size=500))
    columns = [Column((Term(k),), (1.0,), each) for k, each in enumerate(values)]
    advantages = np.column_stack([values[0] + values[1], np.zeros(500)])
    found = [senses for senses, _ in students_of(columns, advantages, 1, rng)]
    assert {term.source for senses in found for term in senses.terms} == {0, 1}
