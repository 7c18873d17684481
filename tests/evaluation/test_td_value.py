"""Values from a log, against a chain whose truth is worked out by hand."""

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.evaluation.contrasts import contrast
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.td_value import Uncovered
from phimdp_jax.learning.advice.study import Study

SPEC = phi.Spec(("rest", "work"), ("fresh", "tired"), logged=True)


def study_of(seed, works, steps=4_000):
    """Work pays 2 when fresh and 0.2 when tired, and tires. Rest pays nothing, and refreshes."""
    rng, state, rows = np.random.default_rng(seed), 0, []
    for _ in range(steps):
        action = int(rng.random() < works[state])
        after = int(rng.random() < (0.5, 1)[state]) if action else int(state and rng.random() < 0.2)
        rows.append((state, action, action * (2, 0.2)[state] + rng.normal(), after))
        state = after
    before, actions, rewards, after = map(np.array, zip(*rows, strict=True))
    flags = (np.zeros(steps, bool), np.arange(steps) == 0, np.zeros(steps, int), np.ones(steps))
    log = LoggedSteps(before, actions, rewards, after, *flags)
    return Study(phi.make_agent("paper"), SPEC, log)


def test_intervals_hold_the_value_of_another_policy_and_are_narrow():
    truth, held = 2 * 0.8 / (0.8 + 0.5), 0  # of working just while fresh
    for seed in range(20):
        study = study_of(seed, works=(0.3, 0.8))
        value = study.evaluator.value(1 - study.record.readings[:, 0].astype(int))
        reach = 1.96 * np.sqrt(value.variances[0]) + value.drift[0]
        held += abs(value.estimate - truth) <= reach < 0.35
    assert held >= 18


def test_there_is_no_value_for_an_action_that_was_never_tried_there():
    study = study_of(0, works=(0.5, 1e-9))
    with pytest.raises(Uncovered, match="never tried in like steps"):
        study.evaluator.value(np.ones(len(study.record.actions), int))


def test_a_contrast_is_welchs_where_both_sides_are_many_and_alike():
    values, one = np.random.default_rng(0).normal(size=4_000), np.arange(4_000) < 1_000
    found = contrast(values, np.ones(4_000), one, ~one)
    error = np.sqrt(values[one].var() / 1_000 + values[~one].var() / 3_000)
    assert found[:2] == pytest.approx((values[one].mean() - values[~one].mean(), error), rel=0.03)
    assert contrast(values, np.ones(4_000), np.arange(4_000) < 9, ~one).score == 0
