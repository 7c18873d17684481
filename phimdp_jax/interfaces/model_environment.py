"""Environments that are given by their model, and sampled from it."""

import abc
import bisect
import dataclasses
import functools
import math
import random
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.indexing import lookup
from phimdp_jax.core.model import Model
from phimdp_jax.core.spec import Spec
from phimdp_jax.core.uniforms import uniforms
from phimdp_jax.interfaces.environment import Simulator
from phimdp_jax.interfaces.jax_environment import JaxEnvironment, Step
from phimdp_jax.support.limits import MAX_STEPS

NEGLIGIBLE = 0.01  # a weight of a reward, under the discount


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Tables:
    """A `Model` laid out for sampling."""

    offsets: np.ndarray  # [rows + 1] int32
    cumulative: np.ndarray  # [E] float32
    next_state: np.ndarray  # [E] int32
    observation: np.ndarray  # [E] int32
    reward: np.ndarray  # [E] float32
    terminated: np.ndarray  # [E] bool
    num_actions: int = dataclasses.field(metadata={"static": True})
    longest_row: int = dataclasses.field(metadata={"static": True})
    longest_start: int = dataclasses.field(metadata={"static": True})

    def sample(self, row: Array, uniform: Array, longest: int) -> Array:
        """The entry of `row` that `uniform` falls in, by an unrolled binary search."""
        entry, last = lookup(self.offsets, row), lookup(self.offsets, row + 1) - 1
        for power in reversed(range((longest - 1).bit_length())):
            # `entry` never passes `last`, so a row of two entries need not look `last` up.
            probe = jnp.minimum(entry + 2**power - 1, last) if power else entry
            below = lookup(self.cumulative, probe)
            entry = jnp.where(below <= uniform, entry + 2**power, entry)
        return entry


class ModelEnvironment(JaxEnvironment):
    """An environment with a known model, and so with exact gains."""

    @property
    @abc.abstractmethod
    def labels(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names of the actions, and of the observations."""

    @abc.abstractmethod
    def build_model(self) -> Model:
        """The exact model, as from `Model.from_rules`. It is called once."""

    @functools.cached_property
    def model(self) -> Model:
        return self.build_model()

    @functools.cached_property
    def spec(self) -> Spec:
        episodic = bool(self.model.terminated.any())
        discount = self.model.discount if episodic else None
        return Spec(*self.labels, self.model.reward_values, episodic, discount=discount)

    @functools.cached_property
    def params(self) -> _Tables:
        model, sizes = self.model, np.diff(self.model.offsets)
        return _Tables(
            offsets=model.offsets.astype(np.int32),
            cumulative=model.cumulative().astype(np.float32),
            next_state=model.next_state.astype(np.int32),
            observation=model.observation.astype(np.int32),
            reward=model.reward.astype(np.float32),
            terminated=model.terminated,
            num_actions=model.num_actions,
            longest_row=int(sizes[:-1].max()),
            longest_start=int(sizes[-1]),
        )

    def draw(self, key: Array, steps: int) -> Array:
        return uniforms(key, steps)

    @property
    def notes(self) -> tuple[str, ...]:
        if (limit := self._time_limit) is None:
            return ()
        return (f"With a discount of {self.spec.discount:g}, episodes stop after {limit:,} steps.",)

    @property
    def _time_limit(self) -> int | None:
        """Steps that no longer count teach nothing about those that do."""
        if (discount := self.spec.discount) is None:
            return None
        return min(math.ceil(math.log(NEGLIGIBLE, max(discount, NEGLIGIBLE))), MAX_STEPS)

    def reset(self, params: _Tables, key: Array) -> tuple[Any, Array]:
        row = jnp.int32(params.offsets.shape[0] - 2)
        entry = params.sample(row, jax.random.uniform(key, (), jnp.float32), params.longest_start)
        state, observation = lookup(params.next_state, entry), lookup(params.observation, entry)
        return (state if self._time_limit is None else (state, jnp.int32(0))), observation

    def step(self, params: _Tables, chance: Array, state: Any, action: Array) -> Step:
        if self._time_limit is None:
            return self._untimed_step(params, chance, state, action)
        step, age = self._untimed_step(params, chance, state[0], action), state[1] + 1
        is_cut = (age >= self._time_limit) & jnp.logical_not(step.terminated)
        return step._replace(state=(step.state, age), truncated=is_cut)

    def _untimed_step(self, params: _Tables, chance: Array, state: Array, action: Array) -> Step:
        entry = params.sample(state * params.num_actions + action, chance, params.longest_row)
        columns = (params.next_state, params.observation, params.reward, params.terminated)
        return Step(*(lookup(column, entry) for column in columns))

    def open(self, seed: int) -> Simulator:
        return _Sampler(self.model, self._cumulative, seed, self._time_limit or math.inf)

    @functools.cached_property
    def _cumulative(self) -> np.ndarray:
        return self.model.cumulative()


class _Sampler:
    """Samples a model on the host, without JAX."""

    def __init__(self, model: Model, cumulative: np.ndarray, seed: int, limit: float) -> None:
        self._model, self._cumulative, self._limit = model, cumulative.data, limit
        self._random = random.Random(seed)
        self.reseed = self._random.seed

    def _sample(self, row: int) -> int:
        low, high = self._model.offsets.item(row), self._model.offsets.item(row + 1)
        entry = bisect.bisect(self._cumulative, self._random.random(), low, high)
        self._state: int = self._model.next_state.item(entry)
        return entry

    def reset(self) -> int:
        self._age = 0
        return self._model.observation.item(self._sample(self._model.start_row))

    def step(self, action: int) -> tuple[int, float, bool, bool]:
        model, self._age = self._model, self._age + 1
        entry = self._sample(self._state * model.num_actions + action)
        observation, reward = model.observation.item(entry), model.reward.item(entry)
        terminated = model.terminated.item(entry)
        return observation, reward, terminated, self._age >= self._limit and not terminated

    def close(self) -> None:
        pass
