"""A memory that lasts across any distance: the last cue that was seen.

A cue matters in few places, such as the junction at the end of a corridor. If every state had to be
learned again for each cue, it would take hundreds of episodes for a cue to pay. So the code length
is a Bayesian mixture, for each observation o and action a, of ignoring the cue c and heeding it:

    P(outcomes after o, a) = (1 - p) P(all of them as one) + p Π_c P(those with cue c)
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import (
    Automaton,
    Cost,
    Counts,
    FeatureMap,
    History,
    InputError,
    MapSpace,
    Spec,
    count,
    setting,
)
from phimdp_plugins.costs.dirichlet import STRUCTURE_BITS, base_measure, code_length
from phimdp_plugins.feature_maps.context_trees.shrinkage import PARENT_STEPS

MAX_OBSERVATIONS = 80  # each proposal is counted in a table that grows with their square
MATTERS = 0.1  # p; the data soon overrule it
PROPOSALS = (16, 48)  # the fewest and the most at a fit; each rereads the history
SWITCHING = 0.1  # the share of proposals that switch between the last cue and the first


class Cues(NamedTuple):
    """One map."""

    chosen: Array  # [O] bool: the observations that are cues
    first_only: Array  # [] bool: a cue counts only as the first observation of an episode


@dataclasses.dataclass(frozen=True)
class LastCue(FeatureMap):
    """The current observation and the last cue, however long ago. It picks the cues itself."""

    max_cues: int = setting(4, "The most observations that are cues.", ge=1, le=MAX_OBSERVATIONS)

    searchable = False
    compactable = True

    def check(self, spec: Spec) -> None:
        if spec.fan_out:
            raise InputError("feature_map: last-cue needs dense counts")
        if spec.num_observations > MAX_OBSERVATIONS:
            raise InputError(
                f"feature_map: last-cue takes at most {MAX_OBSERVATIONS} observations, "
                f"not {spec.num_observations:,}"
            )

    def capacity(self, spec: Spec) -> int:
        return (min(self.max_cues, spec.num_observations) + 1) * spec.num_observations

    def first_memory(self, spec: Spec, history: History) -> Cues:
        return Cues(jnp.zeros(spec.num_observations, bool), jnp.array(False))

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        return self.resume(spec, history, cost, key, self.first_memory(spec, history))

    def resume(
        self, spec: Spec, history: History, cost: Cost, key: Array, memory: Cues
    ) -> MapSpace:
        return _CueSpace(
            spec, history, cost, min(self.max_cues, spec.num_observations), memory, key
        )


class _CueSpace(MapSpace):
    """One map, found by local search from the last fit's. Its cost is the mixture's code length."""

    def __init__(
        self, spec: Spec, history: History, cost: Cost, max_cues: int, last: Cues, key: Array
    ) -> None:
        super().__init__(spec, history, cost)
        self._max_cues = max_cues

        def attempt(best: tuple[Cues, Array], key: Array) -> tuple[tuple[Cues, Array], None]:
            cues = self._neighbour(best[0], key)
            cues = jax.tree.map(lambda a, b: jnp.where(jnp.isinf(best[1]), a, b), last, cues)
            new = cues, self._code_length(cues)
            return jax.tree.map(lambda a, b: jnp.where(new[1] < best[1], a, b), new, best), None

        proposals = min(max(4 * spec.num_observations, PROPOSALS[0]), PROPOSALS[1])
        unscored = last, jnp.float32(jnp.inf)
        self._cues, self._bits = jax.lax.scan(attempt, unscored, jax.random.split(key, proposals))[
            0
        ]

    def first(self) -> Cues:
        return self._cues

    def memory(self) -> Cues:
        return self._cues

    def bits(self, phi: Cues) -> Array:
        return self._bits

    def automaton(self, phi: Cues) -> Automaton:
        """A state is `cue * O + observation`, where `cue` is 0 for none, or a cue's rank from 1."""
        seen = len(phi.chosen)
        observations = jnp.arange(seen, dtype=jnp.int32)
        rank = jnp.where(phi.chosen, jnp.cumsum(phi.chosen, dtype=jnp.int32), 0)
        size = (rank.max() + 1) * seen
        states = jnp.arange((self._max_cues + 1) * seen, dtype=jnp.int32)[:, None, None]
        cue = jnp.where(phi.chosen & ~phi.first_only, rank, states // seen)
        next_state = jnp.where(states < size, cue * seen + observations[None, None], 0)
        return Automaton(
            start=rank * seen + observations,
            next_state=jnp.repeat(next_state, self.spec.num_actions, axis=1),
            num_states=size,
        )

    def counts(self, phi: Cues) -> Counts:
        """Where the cue does not seem to matter, the steps with the other cues are the prior."""
        counts = count(self.spec, self.automaton(phi), self.history)
        by_cue = counts.outcomes.reshape(self._max_cues + 1, -1, *counts.outcomes.shape[1:])
        ignored, heeded = _log_probabilities(by_cue)
        ignoring = jax.nn.sigmoid(ignored - heeded)[None, :, :, None, None]
        others = by_cue.sum(0, keepdims=True) - by_cue
        lightly = PARENT_STEPS / jnp.maximum(others.sum((3, 4), keepdims=True), PARENT_STEPS)
        prior = (others * jnp.maximum(ignoring, lightly)).reshape(counts.outcomes.shape)
        in_use = jnp.arange(len(prior)) < counts.automaton.num_states
        return dataclasses.replace(counts, prior=jnp.where(in_use[:, None, None, None], prior, 0))

    def _code_length(self, cues: Cues) -> Array:
        outcomes, seen = (
            count(self.spec, self.automaton(cues), self.history).outcomes,
            len(cues.chosen),
        )
        by_cue = outcomes.reshape(self._max_cues + 1, seen, *outcomes.shape[1:])
        naming = STRUCTURE_BITS * (seen + cues.first_only) + math.log2(seen + 1) * cues.chosen.sum()
        return jnp.float32(naming - jnp.logaddexp(*_log_probabilities(by_cue)).sum() / math.log(2))

    def _neighbour(self, cues: Cues, key: Array) -> Cues:
        """Flip one observation or two: a lone cue is never forgotten, so it may not help alone."""
        uniforms = jax.random.uniform(key, (4,), jnp.float32)
        flips = jnp.int32(uniforms[:2] * len(cues.chosen))
        flips = jnp.where(uniforms[2] < 0.5, flips, flips[0])
        chosen = cues.chosen ^ jnp.zeros_like(cues.chosen).at[flips].set(True)
        switch = self.spec.episodic & (uniforms[3] < SWITCHING)
        chosen = jnp.where(switch | (chosen.sum() > self._max_cues), cues.chosen, chosen)
        return Cues(chosen, cues.first_only ^ switch)


def _log_probabilities(by_cue: Array) -> tuple[Array, Array]:
    """[O, A] nats each: the two terms of the mixture, for the counts [C, O, A, X, R]."""
    pooled = by_cue.sum(0, keepdims=True)
    tables = jnp.concatenate([pooled, by_cue])
    bits = jax.vmap(code_length, (0, None))(
        tables.reshape(-1, *tables.shape[2:]), base_measure(pooled.sum((0, 1)))
    )
    nats = math.log(2) * bits.reshape(tables.shape[:3])
    return math.log(1 - MATTERS) - nats[0], math.log(MATTERS) - nats[1:].sum(0)
