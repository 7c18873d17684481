"""A memory that lasts across any distance: the last cue that was seen."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, Cost, FeatureMap, History, InputError, MapSpace, Spec, setting

MAX_OBSERVATIONS = 80  # each proposal is counted in a table that grows with their square
SWITCHING = 0.1  # the share of proposals that switch between the last cue and the first


class Cues(NamedTuple):
    """One map."""

    chosen: Array  # [O] bool: the observations that are cues
    first_only: Array  # [] bool: a cue counts only as the first observation of an episode


@dataclasses.dataclass(frozen=True)
class LastCue(FeatureMap):
    """The current observation and the last cue, however long ago; the search picks the cues."""

    max_cues: int = setting(4, "The most observations that are cues.", ge=1, le=MAX_OBSERVATIONS)

    def check(self, spec: Spec) -> None:
        if spec.num_observations > MAX_OBSERVATIONS:
            raise InputError(
                f"feature_map: last-cue takes at most {MAX_OBSERVATIONS} observations, "
                f"not {spec.num_observations:,}"
            )

    def capacity(self, spec: Spec) -> int:
        return (min(self.max_cues, spec.num_observations) + 1) * spec.num_observations

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        return _CueSpace(spec, history, cost, min(self.max_cues, spec.num_observations))


class _CueSpace(MapSpace):
    def __init__(self, spec: Spec, history: History, cost: Cost, max_cues: int) -> None:
        super().__init__(spec, history, cost)
        self._max_cues = max_cues

    def first(self) -> Cues:
        return Cues(jnp.zeros(self.spec.num_observations, bool), jnp.array(False))

    def propose(self, phi: Cues, key: Array) -> tuple[Cues, Array]:
        """Flip one observation or two: a lone cue is never forgotten, so it may not help alone."""
        flip_key, switch_key = jax.random.split(key)
        flips = jax.random.randint(flip_key, (2,), 0, len(phi.chosen))
        chosen = phi.chosen ^ jnp.zeros_like(phi.chosen).at[flips].set(True)
        switch = self.spec.episodic & jax.random.bernoulli(switch_key, SWITCHING)
        chosen = jnp.where(switch | (chosen.sum() > self._max_cues), phi.chosen, chosen)
        return Cues(chosen, phi.first_only ^ switch), jnp.float32(0)  # the way back is as likely

    def automaton(self, phi: Cues) -> Automaton:
        """A state is `cue * O + observation`, where `cue` is 0 for none, or a cue's rank from 1."""
        seen = len(phi.chosen)
        observations = jnp.arange(seen, dtype=jnp.int32)
        rank = jnp.where(phi.chosen, jnp.cumsum(phi.chosen, dtype=jnp.int32), 0)
        size = (rank.max() + 1) * seen
        states = jnp.arange((self._max_cues + 1) * seen, dtype=jnp.int32)[:, None, None]
        cue = jnp.where(phi.chosen & ~phi.first_only, rank, states // seen)
        next_state = jnp.where(states < size, cue * seen + observations, 0)
        return Automaton(
            start=rank * seen + observations,
            next_state=jnp.repeat(next_state, self.spec.num_actions, axis=1),
            num_states=size,
        )
