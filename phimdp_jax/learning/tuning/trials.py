"""Plays one set of rules with many values of its numbers: on the host, or in one vmapped call."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phimdp_jax.controllers.controller import Written
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.evaluation.sampled import mask_of
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning.host_steps import check_rewards
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.streams import LEARNING, stream_seed
from phimdp_jax.rules.numbers import Template
from phimdp_jax.rules.targets import arrays
from phimdp_jax.support.errors import blame_simulator


class Episodes(NamedTuple):
    """Arrays [K]."""

    returns: np.ndarray
    lengths: np.ndarray


class Moment(NamedTuple):
    """What rules are given: the action that was taken, or None at a reset, and what came of it."""

    action: Any
    observation: Any
    reward: float
    terminated: bool = False


class Trials:
    def __init__(self, env: Environment, template: Template) -> None:
        self._env, self._template = env, template
        self._scripts: dict[bytes, Script] = {}

    @contextlib.contextmanager
    def for_seed(self, seed: int) -> Iterator[None]:
        """Keeps a simulator open."""
        has_readings, name = (
            bool(self.script(self._template.values).binding.sensors),
            f"seed {seed}",
        )
        with opened(
            self._env, stream_seed(seed, LEARNING), name, sensors=has_readings
        ) as simulator:
            self._simulator, self._name = simulator, name
            self._call(simulator.reset)  # the first may seed it anew, whatever `reseed` has done
            yield

    def script(self, values: np.ndarray) -> Script:
        """With these numbers, bound to the environment."""
        if (key := values.tobytes()) not in self._scripts:
            self._scripts = {key: bound_script(self._template.filled(values), self._env)}
        return self._scripts[key]

    def moments(self, values: np.ndarray, seed: int, horizon: int) -> Iterator[Moment]:
        """Of one episode, on the host."""
        script, simulator, spec = self.script(values), self._simulator, self._env.spec
        read: Any = (lambda seen: seen) if script.binding.sensors else spec.observations.__getitem__
        getattr(simulator, "reseed", int)(int(seed))
        yield (moment := Moment(None, read(self._call(simulator.reset)), 0.0))
        state = script.reset(moment.observation, int(seed))
        for _ in range(horizon):
            action = script.act(state, self._call(mask_of, simulator) if spec.masked else None)
            observation, reward, terminated, truncated = self._call(simulator.step, action)
            yield (moment := Moment(action, read(observation), reward, terminated))
            if terminated or truncated:
                return
            state = script.step(state, *moment[:3])

    def play(self, values: np.ndarray, seeds: np.ndarray, horizon: int, width: int) -> Episodes:
        """An episode for each of `values` [K, N] and `seeds` [K], of at most `horizon` steps.

        A JAX environment plays `width` of them in each call, so that it is compiled only once.
        """
        if isinstance(self._env, JaxEnvironment):
            numbers, size = self._template.numbers(values), len(seeds)
            calls = np.resize(np.arange(size), (math.ceil(size / width), width))
            parts = [self._vmapped(numbers[lanes], seeds[lanes], horizon) for lanes in calls]
            found = Episodes(*(np.concatenate(x)[:size] for x in zip(*parts, strict=True)))
        else:
            rows = (self._episode(*each, horizon) for each in zip(values, seeds, strict=True))
            found = Episodes(*map(np.array, zip(*rows, strict=True)))
        check_rewards(found.returns)
        return found

    def _call(self, method: Any, *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception as error:
            blame_simulator(error, self._name)
            raise

    def _episode(self, values: np.ndarray, seed: int, horizon: int) -> tuple[float, int]:
        rewards = [moment.reward for moment in self.moments(values, seed, horizon)]
        return sum(rewards), len(rewards) - 1

    @functools.cached_property
    def _vmapped(self) -> Any:
        episode = _in_jax(self._env, self.script(self._template.values), self._template)
        return jax.jit(jax.vmap(episode, (0, 0, None)))


def bound_script(text: str, env: Environment) -> Script:
    script = script_of(Written(Script.of_text(text, "the rules", warns=False)).matched(env.spec))
    assert script is not None
    return script


def _in_jax(env: Any, script: Script, template: Template) -> Any:
    """The function from the rules' numbers, a seed and a horizon to one of `Episodes`."""
    program, binding = template.program, script.binding
    reset, step = (
        (env.reset_sensors, env.step_sensors) if binding.sensors else (env.reset, env.step)
    )

    def read(observation: Any) -> Any:
        if binding.sensors:  # a field that the problem lacks is missing
            return jnp.append(observation, math.nan)[np.array(binding.fields, int)]
        table = jnp.array([*map(script.readings, binding.observations)])
        return table[observation] if script.rules.fields else table[observation, 0].astype(int)

    def episode(numbers: Any, seed: Any, horizon: Any) -> Any:
        def go_on(carry: Any) -> Any:
            world, state, (total, length), _ = carry
            own = arrays.act(program, state, None)
            action: Any = [own[at] for at in binding.own_actions] if own.ndim else None
            chance = jax.tree.map(lambda x: x[0], env.draw(jax.random.fold_in(key, length), 1))
            after = step(env.params, chance, world, action or jnp.array(binding.places)[own])
            state = arrays.advance(
                program, numbers, state, own, read(after.observation), after.reward
            )
            is_over = (length + 1 >= horizon) | after.terminated | after.truncated
            return after.state, state, (total + after.reward, length + 1), is_over

        first, key = jax.random.split(jax.random.key(seed))
        world, seen = reset(env.params, first)
        state = arrays.advance(program, numbers, arrays.blank(program, seed), None, read(seen), 0.0)
        start = (world, state, (jnp.zeros(()), jnp.int32(0)), jnp.array(False))
        return jax.lax.while_loop(lambda carry: ~carry[-1], go_on, start)[2]

    return episode
