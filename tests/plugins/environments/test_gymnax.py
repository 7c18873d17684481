"""The gymnax adapter, against gymnax's own stepping."""

import gymnax
import jax
import numpy as np
import pytest
from gymnax.wrappers import LogWrapper

import phimdp_jax as phi


def endings(env, actions):
    simulator = env.open(0)
    simulator.reset()
    return [simulator.step(action)[2:] for action in actions]


@pytest.fixture(scope="module")
def chain():
    return phi.make_environment("gymnax:MemoryChain-bsuite", kwargs={"memory_length": 2})


def test_steps_match_gymnax_and_keep_the_last_observation(chain):
    raw, params = gymnax.make("MemoryChain-bsuite")
    params, key = params.replace(memory_length=2), jax.random.key(3)
    seen, own_state = raw.reset_env(key, params)
    state, index = chain.reset((), key)
    for time in range(3):
        assert index == chain.observation_index(seen)
        seen, own_state, reward, *_ = raw.step_env(key, own_state, 1, params)
        state, index, *outcome = chain.step((), key, state, 1)
        assert outcome == [reward, time == 2, False]
    assert chain.spec.observations[index] == "(0 0 0)"  # no time left, and not a fresh start


@pytest.mark.slow
def test_an_agent_with_enough_memory_solves_the_chain(chain):
    settings = {"feature_map": {"name": "window", "k": 2, "actions": False}}
    result = phi.run(chain, settings=settings, seeds=1, steps=1000)
    assert result.rows[-1]["episode_return"] == 1


def test_a_time_limit_truncates_and_a_fall_terminates():
    pole, edges = gymnax.make("CartPole-v1")[0], [[], [], [0.0], []]
    short = phi.make_environment(pole, edges=edges, kwargs={"max_steps_in_episode": 3})
    assert endings(short, [0, 1, 0]) == [(False, False), (False, False), (False, True)]
    falling = endings(phi.make_environment(pole, edges=edges), [0] * 15)
    assert next(flags for flags in falling if any(flags)) == (True, False)


def test_constructor_arguments_and_parameters_share_kwargs():
    kwargs = {"rows": 4, "columns": 2, "max_steps_in_episode": 2}
    env = phi.make_environment("gymnax:Catch-bsuite", kwargs=kwargs, edges=[[0.5]] * 8)
    assert env.observation_index(np.array([[1, 0], [0, 0], [0, 0], [0, 1]])) == 0b10000001
    assert endings(env, [0, 0]) == [(False, False), (False, True)]


@pytest.mark.parametrize(
    ("env", "kwargs", "message"),
    [
        ("gymnax:Nowhere", {}, "Choices: .*Catch-bsuite"),
        ("gymnax:Catch-bsuite", {"colums": 3}, "env.kwargs: .*colums"),
        ("gymnax:MemoryChain-bsuite", {"memory_length": "long"}, "env.kwargs"),
        (LogWrapper(gymnax.make("Catch-bsuite")[0]), {}, "give the environment inside it"),
    ],
)
def test_what_cannot_work_is_refused(env, kwargs, message):
    with pytest.raises(phi.InputError, match=message):
        assert phi.make_environment(env, kwargs=kwargs).spec


def paying(reward):
    """The chain, with `reward(step of the episode)` in place of its own."""

    class Paying(type(gymnax.make("MemoryChain-bsuite")[0])):
        def step_env(self, key, state, action, params):
            seen, after, _, *rest = super().step_env(key, state, action, params)
            return seen, after, reward(state.time), *rest

    return phi.make_environment(Paying(), edges=[[], [], [0.0]])


@pytest.mark.parametrize("reward", [None, np.ones(2)], ids=repr)
def test_a_reward_that_is_not_one_number_is_refused(reward):
    with pytest.raises(phi.InputError, match="not one number"):
        assert paying(lambda time: reward).spec


@pytest.mark.slow
def test_a_nan_reward_stops_the_run():
    env = paying(lambda time: jax.numpy.where(time == 3, np.nan, 0))
    with pytest.raises(phi.InputError, match="the reward nan"):
        phi.run(env, settings={"feature_map": {"name": "window", "k": 1}}, seeds=1, steps=200)
