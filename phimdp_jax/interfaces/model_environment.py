"""Environments that are given by their model, and sampled from it."""

import abc
import bisect
import dataclasses
import functools
import random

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
        return Spec(*self.labels, rewards=self.model.reward_values, episodic=episodic)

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

    def reset(self, params: _Tables, key: Array) -> tuple[Array, Array]:
        row = jnp.int32(params.offsets.shape[0] - 2)
        entry = params.sample(row, jax.random.uniform(key, (), jnp.float32), params.longest_start)
        return lookup(params.next_state, entry), lookup(params.observation, entry)

    def step(self, params: _Tables, chance: Array, state: Array, action: Array) -> Step:
        entry = params.sample(state * params.num_actions + action, chance, params.longest_row)
        columns = (params.next_state, params.observation, params.reward, params.terminated)
        return Step(*(lookup(column, entry) for column in columns))

    def open(self, seed: int) -> Simulator:
        return _Sampler(self.model, self._cumulative, seed)

    @functools.cached_property
    def _cumulative(self) -> np.ndarray:
        return self.model.cumulative()


class _Sampler:
    """Samples a model on the host, without JAX."""

    def __init__(self, model: Model, cumulative: np.ndarray, seed: int) -> None:
        self._model, self._cumulative = model, cumulative.data
        self._random = random.Random(seed)

    def _sample(self, row: int) -> int:
        low, high = self._model.offsets.item(row), self._model.offsets.item(row + 1)
        entry = bisect.bisect(self._cumulative, self._random.random(), low, high)
        self._state: int = self._model.next_state.item(entry)
        return entry

    def reset(self) -> int:
        return self._model.observation.item(self._sample(self._model.start_row))

    def step(self, action: int) -> tuple[int, float, bool, bool]:
        model = self._model
        entry = self._sample(self._state * model.num_actions + action)
        observation, reward = model.observation.item(entry), model.reward.item(entry)
        return observation, reward, model.terminated.item(entry), False

    def close(self) -> None:
        pass
