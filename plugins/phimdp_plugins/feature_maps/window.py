"""A fixed window of recent steps."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import Automaton, Cost, FeatureMap, History, MapSpace, Spec, setting


@dataclasses.dataclass(frozen=True)
class Window(FeatureMap):
    """The last k observations, and the actions between them. There is nothing to search."""

    k: int = setting(2, "How many observations the state holds.", ge=1, le=32)
    actions: bool = setting(True, "Whether it holds the actions between them too.")

    searchable = False
    compactable = True

    def capacity(self, spec: Spec) -> int:
        return spec.num_observations * self._frames(spec) ** (self.k - 1)

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        return _OneMap(spec, history, cost, self.automaton(spec))

    def _frames(self, spec: Spec) -> int:
        """The values that an older step can have; in episodic tasks the last is "none yet"."""
        return spec.num_observations * (spec.num_actions if self.actions else 1) + spec.episodic

    def automaton(self, spec: Spec) -> Automaton:
        """A state is `newest observation + O * older`, a digit per older step, newest lowest."""
        size, frames, seen = self.capacity(spec), self._frames(spec), spec.num_observations
        older, newest = jnp.divmod(jnp.arange(size, dtype=jnp.int32), seen)
        frame = newest[:, None] + seen * jnp.arange(spec.num_actions)[None] * self.actions
        shifted = (older[:, None] * frames + frame) % (size // seen)
        before_start = size // seen - 1 if spec.episodic else 0

        memory, ended = [newest], jnp.zeros(size, bool)
        for _ in range(self.k - 1):
            older, digit = jnp.divmod(older, frames)
            starts = spec.episodic & (digit == frames - 1) & ~ended
            action, observation = jnp.divmod(digit, seen)
            ended |= starts
            if self.actions:
                memory.append(jnp.where(ended, -1, seen + action))
            blank = jnp.where(starts, seen + spec.num_actions, -1)
            memory.append(jnp.where(ended, blank, observation))
        return Automaton(
            start=newest[:seen] + seen * before_start,
            next_state=newest[None, None, :seen] + seen * jnp.int32(shifted)[:, :, None],
            num_states=jnp.int32(size),
            contexts=jnp.stack(memory, axis=1, dtype=jnp.int32),
        )


class _OneMap(MapSpace):
    def __init__(self, spec: Spec, history: History, cost: Cost, automaton: Automaton) -> None:
        super().__init__(spec, history, cost)
        self._automaton = automaton

    def first(self) -> np.ndarray:
        return np.zeros(0)

    def automaton(self, phi: np.ndarray) -> Automaton:
        return self._automaton
