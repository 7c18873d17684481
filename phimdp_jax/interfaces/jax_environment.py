"""Environments that step inside `jit`."""

import abc
import functools
from typing import Any, NamedTuple

import jax
from jax import Array

from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.interfaces.environment import Environment, Simulator


class Step(NamedTuple):
    """What an action yields. The framework resets the environment when an episode ends."""

    state: PyTree  # the environment's next state, with the shapes that `reset` gives
    observation: Array  # [] int32: an index into `spec.observations`
    reward: Array  # [] float32: the reward for the action
    terminated: Array | bool = False  # [] bool: the episode ended, and no reward can follow
    truncated: Array | bool = False  # [] bool: the episode was cut short, as by a time limit


class JaxEnvironment(Environment):
    """An environment of pure functions. It is static under `jit`, and its `params` are traced."""

    @property
    def params(self) -> PyTree:
        """Arrays that `reset` and `step` need, kept out of the compiled code."""
        return ()

    @abc.abstractmethod
    def reset(self, params: PyTree, key: Array) -> tuple[PyTree, Array]:
        """The first state and observation of an episode."""

    @abc.abstractmethod
    def step(self, params: PyTree, chance: PyTree, state: PyTree, action: Array) -> Step:
        """Take an action. `chance` is one item of `draw`: a PRNG key, unless that is overridden."""

    def reset_sensors(self, params: PyTree, key: Array) -> tuple[PyTree, Array]:
        """As `reset`, with the readings [D] of `spec.sensors` as the observation."""
        return self.reset(params, key)

    def step_sensors(self, params: PyTree, chance: PyTree, state: PyTree, action: Any) -> Step:
        """As `step`, likewise. With `spec.outputs`, the action may be a list of numbers."""
        return self.step(params, chance, state, action)

    def draw(self, key: Array, steps: int) -> PyTree:
        """The randomness of `steps` steps. Drawing numbers here is much faster than in `step`."""
        return jax.random.split(key, steps)

    def open(self, seed: int) -> Simulator:
        return _Dispatched(self, seed)


@functools.partial(jax.jit, static_argnums=0)
def _reset(env: JaxEnvironment, params: PyTree, key: Array) -> tuple[Array, PyTree, Array]:
    key, reset_key = jax.random.split(key)
    return key, *env.reset(params, reset_key)


@functools.partial(jax.jit, static_argnums=0)
def _step(
    env: JaxEnvironment, params: PyTree, key: Array, state: PyTree, action: Array
) -> tuple[Array, Step]:
    key, step_key = jax.random.split(key)
    chance = jax.tree.map(lambda drawn: drawn[0], env.draw(step_key, 1))
    return key, env.step(params, chance, state, action)


class _Dispatched:
    """A JAX environment seen from the host, at one dispatch a step."""

    def __init__(self, env: JaxEnvironment, seed: int) -> None:
        self._env, self._params, self._key = env, env.params, jax.random.key(seed % 2**32)

    def reset(self) -> int:
        self._key, self._state, observation = _reset(self._env, self._params, self._key)
        return int(observation)

    def step(self, action: int) -> tuple[int, float, bool, bool]:
        self._key, step = _step(self._env, self._params, self._key, self._state, action)
        self._state = step.state
        return (
            int(step.observation),
            float(step.reward),
            bool(step.terminated),
            bool(step.truncated),
        )

    def close(self) -> None:
        pass
