"""Each seed's Gymnasium environment behaves like the one that the user gave, or it is refused."""

import itertools
import threading

import gymnasium
import pytest
from gymnasium import spaces, utils, wrappers

import phimdp_jax as phi


class Counter(gymnasium.Env):
    """Pays `wage` a step, and counts the steps of the episode."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)

    def __init__(self, wage=1.0):
        self.wage, self.steps = wage, 0

    def reset(self, *, seed=None, options=None):
        self.steps = 0
        return 0, {}

    def step(self, action):
        self.steps += 1
        return 0, self.wage, self.steps == 5, False, {}


class Rebuilt(Counter, utils.EzPickle):
    def __init__(self, engine=False):
        Counter.__init__(self)
        utils.EzPickle.__init__(self, engine)
        self.engine = engine and threading.Lock()  # stands for what cannot be copied


def with_bonus(wage=1.0):
    env = Counter(wage)
    return wrappers.TransformReward(env, lambda reward: reward + env.steps)


def rewards(env, **fields):
    """Of two simulators that take turns."""
    adapter = phi.make_environment(env, **fields)
    simulators = [adapter.open(seed) for seed in range(2)]
    for simulator in simulators:
        simulator.reset()
    return [simulator.step(0)[1] for simulator in simulators * 2]


def test_a_wrapper_that_reads_the_original_is_refused():
    with pytest.raises(phi.InputError, match=r"does not behave like the original.* a function"):
        rewards(with_bonus())


def test_a_function_or_a_class_makes_an_environment_for_each_seed():
    assert rewards(with_bonus) == [2, 2, 3, 3]
    assert rewards(with_bonus, kwargs={"wage": 10}) == [11, 11, 12, 12]
    assert rewards(Counter) == [1, 1, 1, 1]


def test_a_function_that_returns_one_object_is_refused():
    env = Counter()
    with pytest.raises(phi.InputError, match="the same one each time"):
        rewards(lambda: wrappers.TimeLimit(env, 3))


def test_a_wrapper_whose_function_only_reads_constants_is_accepted():
    env = Counter(3.0)
    assert rewards(wrappers.TransformReward(env, lambda reward: reward * env.wage)) == [9] * 4


def test_an_attribute_that_was_set_later_is_kept():
    env = Rebuilt()
    env.wage = 7.0
    assert rewards(wrappers.TimeLimit(env, 3)) == [7] * 4


def test_an_environment_that_can_only_be_rebuilt_is_refused_once_it_is_changed():
    env = Rebuilt(engine=True)
    assert rewards(env) == [1] * 4
    env.wage = 7.0
    with pytest.raises(phi.InputError, match="does not behave like the original"):
        rewards(env)


def test_the_original_goes_on_where_it_was():
    env, untouched = gymnasium.make("FrozenLake-v1"), gymnasium.make("FrozenLake-v1")
    assert env.reset(seed=5) == untouched.reset(seed=5)
    rewards(env)
    assert [env.step(3) for _ in range(100)] == [untouched.step(3) for _ in range(100)]


def test_an_environment_that_does_not_repeat_is_used_with_a_warning():
    clock = itertools.count()
    with pytest.warns(UserWarning, match="different steps from the same seed"):
        assert len(set(rewards(wrappers.TransformReward(Counter(), lambda _: next(clock))))) == 4
