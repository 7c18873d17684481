"""The belief automaton: a feature map whose memory has no fixed depth."""

import dataclasses
import math
from typing import NamedTuple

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
    setting,
)
from phimdp_plugins.feature_maps.belief.em import Models
from phimdp_plugins.feature_maps.belief.expansion import LatentModel, expand
from phimdp_plugins.feature_maps.belief.restarts import Population, evolve, line_up, no_population
from phimdp_plugins.feature_maps.belief.steps import read_steps, table_shape

MAX_OBSERVATIONS = 32
NEGLIGIBLE = 0.05  # fewer expected steps than this are what EM has not quite driven to zero


@dataclasses.dataclass(frozen=True)
class BeliefAutomaton(FeatureMap):
    """The likeliest beliefs of a small latent-state model that is fitted by EM."""

    max_hidden: int = setting(4, "The most hidden values behind one observation.", ge=2, le=32)
    restarts: int = setting(8, "Models fitted at once, of all sizes.", ge=1, le=256)
    updates: int = setting(
        40, "EM updates in a generation, each from 1,000 steps.", ge=1, le=100_000
    )
    max_states: int = setting(96, "The most beliefs, besides two per observation.", ge=1, le=4_096)
    max_step_kinds: int = setting(
        192, "How many (observation, action, outcome, reward) it models.", ge=1, le=8_192
    )
    radius: float = setting(0.06, "Beliefs this close, by Hellinger distance, are one.", gt=0, le=1)

    searchable = False

    def check(self, spec: Spec) -> None:
        if spec.num_observations > MAX_OBSERVATIONS:
            raise InputError(
                f"feature_map: belief takes at most {MAX_OBSERVATIONS} observations, "
                f"not {spec.num_observations:,}"
            )

    def capacity(self, spec: Spec) -> int:
        return self.max_states + 2 * spec.num_observations

    def first_memory(self, spec: Spec, history: History) -> Population:
        kinds = min(self.max_step_kinds, math.prod(table_shape(spec, history)))
        return no_population(kinds, spec.num_observations, self.max_hidden, self.restarts)

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        return self.resume(spec, history, cost, key, self.first_memory(spec, history))

    def resume(
        self, spec: Spec, history: History, cost: Cost, key: Array, memory: Population
    ) -> MapSpace:
        steps = read_steps(spec, history, self.max_step_kinds)
        models = Models(steps, *line_up(self.restarts, self.max_hidden))
        population = evolve(models, history, memory, self.updates, key)
        model = _champion(models, population)
        automaton, prior = expand(
            spec, model, history.reward_levels, self.capacity(spec), self.radius
        )
        return _BeliefSpace(
            spec, history, cost, _Found(automaton, prior, population, steps.left_out_bits)
        )


def _champion(models: Models, population: Population) -> LatentModel:
    best, shape = population.champion, models.steps.shape
    tied, moves = jnp.asarray(models.tied)[best], population.tallies.moves[..., best]
    table = jnp.zeros((math.prod(shape), *moves.shape[1:])).at[population.cell].set(moves)
    table = table.reshape(*shape, *moves.shape[1:])
    table = jnp.where(tied, table.sum(0), table)
    starts = population.tallies.starts[..., best]
    return LatentModel(jnp.where(table > NEGLIGIBLE, table, 0), starts, tied)


class _Found(NamedTuple):
    automaton: Automaton
    prior: Array  # [S, A, X, R]
    population: Population
    left_out_bits: Array  # [] float32: the cost of the steps that the model has no parameters for


class _BeliefSpace(MapSpace):
    """One map. Its cost is the latent model's own code length, whatever the configured cost."""

    def __init__(self, spec: Spec, history: History, cost: Cost, found: _Found) -> None:
        super().__init__(spec, history, cost)
        self._found = found

    def first(self) -> tuple[()]:
        return ()

    def automaton(self, phi: tuple[()]) -> Automaton:
        return self._found.automaton

    def counts(self, phi: tuple[()]) -> Counts:
        return dataclasses.replace(super().counts(phi), prior=jnp.float32(self._found.prior))

    def bits(self, phi: tuple[()]) -> Array:
        return self._found.population.bits + self._found.left_out_bits

    def at_capacity(self, phi: tuple[()]) -> Array:
        # Beliefs are endless, so using up the states is the normal way to stop, not a fault.
        return self._found.left_out_bits > 0

    def memory(self) -> Population:
        return self._found.population
