"""A seed alone decides a simulator's steps, wherever that takes its coins from."""

import os
import random

import gymnasium as gym
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.learning.opening import opened

OF_MODULE = np.random.default_rng()


class Coins(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(2), gym.spaces.Discrete(2)
    of_class = random.Random()

    def __init__(self, source):
        random.seed(0)  # as many simulators do
        self.draw = SOURCES.get(source, lambda: os.urandom(1)[0] / 256)

    def reset(self, seed=None, options=None):
        return 0, {}

    def step(self, action):
        return int(self.draw() < 0.5), 0.0, False, False, {}


SOURCES = {"module": OF_MODULE.random, "class": Coins.of_class.random}
SOURCES |= {"random": random.random, "numpy": np.random.random}
gym.register("Coins-v0", Coins, order_enforce=False, disable_env_checker=True)


@pytest.mark.parametrize("source", SOURCES)
def test_seeds_differ_repeat_and_leave_each_other_and_the_caller_alone(source):
    env = phi.make_environment("gym:Coins-v0", kwargs={"source": source})
    assert env.spec and env.modules
    before = random.getstate(), OF_MODULE.bit_generator.state
    with opened(env, 1, "") as one, opened(env, 2, "") as other:
        in_turn = np.array([[one.step(0)[0], other.step(0)[0]] for _ in range(40)]).T.tolist()
    with opened(env, 2, "") as again:
        assert in_turn[0] != in_turn[1] == [again.step(0)[0] for _ in range(40)]
    assert (random.getstate(), OF_MODULE.bit_generator.state) == before


def test_a_run_that_cannot_repeat_says_so():
    settings = {"feature_map.name": "window", "env.kwargs.source": "the system"}
    with pytest.warns(UserWarning, match="this run will not repeat"):
        phi.run("gym:Coins-v0", settings=settings, seeds=1, steps=100)
