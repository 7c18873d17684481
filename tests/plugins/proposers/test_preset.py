"""The shipped preset gets from each proposer what it is there for.

Counters and scores are in test_counting.py, and formulas in runs/test_numbers.py.
"""

import gymnasium
import pytest
from gymnasium import spaces

import phimdp_jax as phi
from tests.sensing import Gauge

pytestmark = pytest.mark.slow


class Grudge(gymnasium.Env):
    """It punishes whatever followed the last eight moves before, so every habit loses."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.moves, self.after = (), {}
        return 0, {}

    def step(self, action):
        recent, self.moves = self.moves[-8:], (*self.moves, action)
        is_guessed, self.after[recent] = self.after.get(recent) == action, action
        return 0, -float(is_guessed), False, len(self.moves) == 200, {}


def learned(env, steps, **how):
    run = phi.run(env, preset="auto", seeds=1, steps=steps, checkpoints=[], **how)
    return run.rows[-1], str(run.controllers[0])


def test_one_test_reads_a_gauge():
    row, rules = learned(Gauge, 4_000)
    assert (row["env"], row["tests"]) == ("Gauge", 1)
    assert row["episode_return"] > 9.7 and "level >= " in rules


def test_a_reflex_balances_the_pole():
    # These would balance it too, and rounding would then choose the winner.
    rivals = dict.fromkeys(["agent.proposers.machines", "agent.proposers.formulas"], False)
    row, _ = learned("gym:CartPole-v1", 10_000, settings=rivals)
    assert row["map"] == "reflex" and row["episode_return"] > 400


def test_random_play_beats_every_habit():
    row, rules = learned(Grudge, 12_000)
    assert "random()" in rules and row["sampled_reward"] > -0.25
