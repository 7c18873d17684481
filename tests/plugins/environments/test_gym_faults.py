"""Simulators that follow the old Gym API, or that end the process."""

import dataclasses
import signal
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

import phimdp_jax as phi
from phimdp_jax.learning.opening import opened
from tests.toys import random_controller

SEEN = np.array([0.25, 0.5])


class Sound(gymnasium.Env):
    observation_space, action_space = spaces.Box(0, 1, (2,), float), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        return SEEN, {}

    def step(self, action):
        return SEEN, 1.0, False, False, {}


def changed(**methods):
    return type("Changed", (Sound,), methods)


@pytest.mark.parametrize(
    "methods",
    [
        {"reset": lambda self, **_: SEEN},
        {"reset": lambda self, **_: (0.25, 0.5)},
        {"reset": lambda self, **_: 3},
        {"reset": lambda self: SEEN},
        {"step": lambda self, action: (SEEN, 1.0, False, {})},
    ],
)
@pytest.mark.parametrize(
    "wrapper",
    [gymnasium.Wrapper, wrappers.PassiveEnvChecker, wrappers.RecordEpisodeStatistics],
)
@pytest.mark.filterwarnings("ignore:.*WARN")
def test_the_old_api_is_named_under_any_wrapper(methods, wrapper):
    with pytest.raises(phi.InputError, match="old Gym API"):
        assert phi.make_environment(lambda: wrapper(changed(**methods)())).spec


def test_a_simulators_own_slip_is_not_taken_for_the_old_api():
    def step(self, action):
        _, _, _ = SEEN

    with pytest.raises(ValueError, match=r"^not enough values to unpack"):
        assert phi.make_environment(changed(step=step)).spec


@pytest.mark.parametrize("method", ["__init__", "reset", "step", "close"])
def test_an_exit_before_the_run_is_an_error(method):
    with pytest.raises(phi.InputError, match=r"called sys\.exit\(0\)"):
        assert phi.make_environment(changed(**{method: lambda *_, **__: sys.exit(0)})).spec


def test_an_exit_during_a_run_is_an_error_that_says_where():
    env = changed(
        observation_space=spaces.Discrete(3),
        reset=lambda self, **_: (0, {}),
        step=lambda *_: sys.exit("bye"),
    )
    with pytest.raises(phi.InputError, match=r"called sys\.exit\('bye'\)") as caught:
        phi.run(env, seeds=1, steps=10)
    assert caught.value.__notes__ == ["The environment raised this in seed 0, at step 1."]
    spec = phi.make_environment(env).spec
    controller = dataclasses.replace(
        random_controller(0), actions=spec.actions, observations=spec.observations
    )
    with pytest.raises(phi.InputError, match=r"called sys\.exit"):
        phi.evaluate(env, controller)


def test_a_signal_during_a_step_still_ends_the_program():
    step = lambda *_: signal.raise_signal(signal.SIGTERM)  # noqa: E731
    env = phi.make_environment(changed(step=step), edges=[[], []])
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(3))
    try:
        with pytest.raises(SystemExit, match="3"), opened(env, 0, "a test") as simulator:
            simulator.step(0)
    finally:
        signal.signal(signal.SIGTERM, before)
