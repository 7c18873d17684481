"""Caution keeps a habit against luck, but not against a log that shows it to be poor."""

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.evaluation.evidence import cautious_actions
from phimdp_jax.evaluation.logged_steps import LoggedSteps


@pytest.mark.parametrize(("habit", "expected"), [(0.7, 0), (0.45, 1)])
def test_a_lucky_rarity_stands_only_if_the_rare_actions_together_beat_the_habit(habit, expected):
    steps, wins = [1_000, *[10] * 9], [round(1_000 * habit), 8, *[7] * 8]
    actions = np.repeat(np.arange(10), steps)
    rewards = np.concatenate([np.arange(n) < k for n, k in zip(steps, wins, strict=True)]) * 1.0
    zeros, ones = np.zeros(len(actions), int), np.ones(len(actions), bool)
    log = LoggedSteps(zeros, actions, rewards, zeros, ones, ones, np.arange(len(ones)), ones * 1.0)
    tables = {"start": zeros[:1], "policy": np.array([1]), "next_state": np.zeros((1, 10, 1), int)}
    plan = phi.Controller(actions=tuple("abcdefghij"), observations=("x",), rewards=None, **tables)
    assert cautious_actions(plan, log, np.array([steps])).tolist() == [expected]
