"""`evaluate`, against gains and returns that are known."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import phimdp_jax as phi
from phimdp_jax.evaluation.sampled import worst_return
from tests.controllers.test_matching import reordered
from tests.evaluation.test_gain import Fork
from tests.reference import gain as reference
from tests.toys import REWARDS, RandomWorld, random_controller

WORLD, MACHINE = RandomWorld(3, branches=3), random_controller(3, rewards=REWARDS)
BACKWARDS = reordered(MACHINE, ["b", "a"], ["z", "y", "x"])


@dataclasses.dataclass(frozen=True)
class Unmodelled(phi.JaxEnvironment):
    spec = property(lambda self: WORLD.spec)
    params = property(lambda self: WORLD.params)

    def reset(self, params, key):
        return WORLD.reset(params, key)

    def step(self, params, chance, state, action):
        return WORLD.step(params, jax.random.uniform(chance), state, action)


@pytest.mark.parametrize("env", [WORLD, Unmodelled()], ids=["host", "jit"])
def test_the_interval_holds_the_gain(env):
    result = phi.evaluate(env, BACKWARDS, steps=500)
    truth, (low, high) = reference.gain(WORLD.model, MACHINE), result.sampled_reward_interval
    assert low < truth < high < low + 0.1
    assert result.gain == (pytest.approx(truth) if env is WORLD else None)
    assert (result.states, result.episode_return) == (5, None)


def test_the_interval_is_students_over_separate_runs():
    singles = [phi.evaluate(WORLD, MACHINE, seeds=1, seed=seed, steps=50) for seed in (4, 5, 6)]
    expected = stats.ttest_1samp([one.sampled_reward for one in singles], 0).confidence_interval()
    together = phi.evaluate(WORLD, MACHINE, seeds=3, seed=4, steps=50)
    assert together.sampled_reward_interval == pytest.approx(tuple(expected))
    assert singles[0].sampled_reward_interval is None and "interval" not in str(singles[0])


def test_runs_that_end_up_in_different_places_widen_the_interval():
    result = phi.evaluate(Fork(), random_controller(0), steps=500)
    low, high = result.sampled_reward_interval
    assert low < result.gain < high and high - low > 0.5


def test_episodes_get_a_return():
    @dataclasses.dataclass(frozen=True)
    class ThreeSteps(RandomWorld):
        def build_model(self):
            return phi.Model.from_rules(
                3, 2, [(1, 0, 0)], lambda state, _: [(1, (state + 1) % 3, 1, state, state == 2)]
            )

    result = phi.evaluate(ThreeSteps(), random_controller(0), seeds=2, steps=100)
    assert (result.gain, result.episode_return) == pytest.approx((1, 3))
    assert "episode return  3  (95% interval 3 to 3)" in str(result)


def test_rewards_that_the_controller_reads_as_others_are_named():
    levels = tuple(np.float32([-1.0000001, 0.6, 2]).tolist())
    with pytest.warns(UserWarning, match=r"nearest: 0\.5 as 0\.6\.$"):
        phi.evaluate(WORLD, dataclasses.replace(MACHINE, rewards=levels), seeds=1, steps=1)


@pytest.mark.parametrize(
    ("ends", "worst"), [([0, 1, 0, 1, 0], -2), ([1, 0, 0, 0, 0], -7), ([1, 1, 1, 1, 1], -9)]
)
def test_the_worst_episode_is_a_whole_one_unless_the_last_is_stuck(ends, worst):
    assert worst_return(np.array([-6.0, 4, -1, -1, -9]), np.array(ends, bool)) == worst
