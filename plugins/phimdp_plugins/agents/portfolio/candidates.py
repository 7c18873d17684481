"""The maps of one fit behind one face: their controllers, their models, and their explorers.

A `PlanningMap` brings all three. For any other map the solver plans and explores on its counts.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import phimdp_jax as phi
from phimdp_plugins.agents.portfolio.aligning import Shape, item, levels_read, stack
from phimdp_plugins.agents.portfolio.baselines import best_reactive
from phimdp_plugins.agents.portfolio.contenders import KEPT_CONTEXT, Contender
from phimdp_plugins.agents.portfolio.imagining import Draws, Valuation, draws_for, imagination
from phimdp_plugins.feature_maps.window import Window

SEEN_SHARE = 0.75  # of the lead over the best fixed action: a sound model is often a little low


class Pool(NamedTuple):
    """The T controllers that were on trial, and a new one from each of the K sources."""

    contenders: Contender  # stacked [T + K]
    judged: Array  # [T + K]: their values in the judge's model
    claims: Array  # [K]: the new ones' values in their own sources' models


def counted_first(maps: Mapping[str, phi.FeatureMap]) -> list[str]:
    """The order in which the maps are numbered."""
    return sorted(maps, key=lambda name: (isinstance(maps[name], phi.PlanningMap), name))


class Candidates:
    """The maps, numbered by `counted_first`. All but the planning maps have `counts`."""

    def __init__(
        self,
        spec: phi.Spec,
        history: phi.History,
        solver: phi.Solver,
        maps: Mapping[str, phi.FeatureMap],
        found: Mapping[str, Any],
        states: int,
    ) -> None:
        """`found` has the result of `find_map` for each map."""
        counts = {n: found[n].counts for n in maps if not isinstance(maps[n], phi.PlanningMap)}
        self._spec, self._history, self._solver = spec, history, solver
        self._reactive = phi.count(spec, Window(k=1).automaton(spec), history)
        self._planning = [
            (feature_map, found[name].memory)
            for name in counted_first(maps)
            if isinstance(feature_map := maps[name], phi.PlanningMap)
        ]
        self._plans = [m.plans(spec, history, memory) for m, memory in self._planning]
        automata = [c.automaton for c in counts.values()] + [p.automata for p in self._plans]
        longest = max(KEPT_CONTEXT, *(automaton.contexts.shape[-1] for automaton in automata))
        self._shape = Shape(spec, states, longest, levels_read(spec, history))
        self._counted = len(counts)
        # With no counts at all, the solver's memory would have no shape.
        own = [counts[name] for name in sorted(counts)] or [self._reactive]
        self._counts = stack([*map(self._shape.counts, own)])

    def fit_to_judge(self, bits: Array) -> Array:
        """The maps' `bits` [M], which are infinite for those whose values cannot be trusted.

        A planning map knows nothing of masks that come and go within a state.
        """
        if self._counts.availability is None or not self._counted:
            return bits
        shares = self._counts.availability[jnp.argmin(bits[: self._counted])]
        come_and_go = jnp.any((shares > 0) & (shares < 1))
        return jnp.where(come_and_go & (jnp.arange(len(bits)) >= self._counted), jnp.inf, bits)

    def valued_by(self, judge: Array, on_trial: Contender, memoryless: Array, key: Array) -> Pool:
        """Add new controllers to those `on_trial`, and value them all in the model of `judge`."""
        play_key, search_key = jax.random.split(key)
        draws = draws_for(self._spec, self._history, play_key)
        value, shape = self._valuation(judge, draws), self._shape
        proposals, claims = self._proposals(draws)
        old = [item(on_trial, index) for index in range(len(on_trial.actions))]
        old = [Contender(shape.automaton(automaton), actions) for automaton, actions in old]
        judged = jax.lax.map(lambda contender: value(*contender), stack(old + proposals))

        last_observation = self._reactive.automaton
        guesses = jnp.stack([memoryless, self._greedy(self._reactive)])
        baselines = best_reactive(
            self._spec, functools.partial(value, last_observation), guesses, search_key
        )
        aligned, values = shape.automaton(last_observation), stack([b.value for b in baselines])
        proposals += [Contender(aligned, shape.padded(each.actions)) for each in baselines]
        return Pool(stack(old + proposals), jnp.append(judged, values), jnp.append(claims, values))

    def plain(self, cost: phi.Cost) -> tuple[Contender, Array]:
        """The solver's plan on the last observation alone, and the `cost` of that map."""
        counts, shape = self._reactive, self._shape
        contender = Contender(shape.automaton(counts.automaton), shape.padded(self._greedy(counts)))
        return contender, cost.bits(counts)

    def second_opinion(
        self, pool: Pool, bits: Array, winner: Array, source: Array, merit: Array
    ) -> tuple[Array, Array]:
        """The index and the source of the controller to report, given the pool's `merit`.

        A judge with counts cannot see what its own states forget, so it flatters the controllers
        that are built on such states. The proposal of the planning map with the fewest `bits`
        replaces one of those, if its model prefers it by more than the judge prefers the `winner`.
        """
        if not self._planning:
            return winner, source
        own = self._counted + jnp.int32(jnp.argmin(bits[self._counted :]))
        rival = len(merit) - len(pool.claims) + own
        is_asked = jnp.maximum(jnp.argmin(bits), source) < self._counted
        branches = [lambda *_: jnp.float32(jnp.inf), *self._planning_values()]
        branch = self._branch(own) * (is_asked & jnp.isfinite(bits[own]))
        value = jax.lax.switch(branch, branches, *item(pool.contenders, winner))
        overrules = pool.claims[own] - value > jnp.maximum(merit[winner] - merit[rival], 0)
        return jnp.where(overrules, rival, winner), jnp.where(overrules, own, source)

    def model_to_shrink_by(
        self, pool: Pool, judge: Array, winner: Array, source: Array, surely_earns: Array
    ) -> phi.LatentModel | None:
        """The model to shrink the `winner` by, or zeros if its own counts have to do.

        It is the first that a planning map offers, if that map is the judge or the winner's
        `source`. But a model that cannot see why the winner earns so much would shrink that away.
        """
        models = enumerate((m.model(memory) for m, memory in self._planning), self._counted)
        own, model = next(((k, model) for k, model in models if model is not None), (0, None))
        if model is None:
            return None
        fixed = pool.judged[-1]
        believed = jnp.where(judge == own, pool.judged[winner], pool.claims[own])
        sees_why = believed >= fixed + SEEN_SHARE * (surely_earns - fixed)
        is_used = sees_why & ((judge == own) | (source == own))
        return jax.tree.map(lambda table: table * is_used, model)

    def _greedy(self, counts: phi.Counts) -> Array:
        return jnp.int32(jnp.argmax(self._solver.plan(self._spec, counts), axis=1))

    def _proposals(self, draws: Draws) -> tuple[list[Contender], Array]:
        """Each map's controller, and its value in that map's own model."""

        def plan(counts: phi.Counts) -> tuple[Array, Array]:
            values = self._solver.plan(self._spec, counts)
            actions = jnp.int32(jnp.argmax(values, axis=1))
            value = imagination(self._spec, counts, draws, values)
            return actions, value(counts.automaton, actions)

        actions, values = jax.lax.map(plan, self._counts)
        contenders = [
            Contender(item(self._counts.automaton, k), actions[k]) for k in range(self._counted)
        ]
        contenders += [self._planned(plans, 0) for plans in self._plans]
        claims = [values[: self._counted], *(plans.value[None] for plans in self._plans)]
        return contenders, jnp.concatenate(claims)

    def _valuation(self, index: Array, draws: Draws) -> Valuation:
        """The values of controllers in the model of map `index`."""
        counts = self._counts_of(index)
        values = self._solver.plan(self._spec, counts) if self._spec.masked else None
        branches = [imagination(self._spec, counts, draws, values), *self._planning_values()]
        return functools.partial(jax.lax.switch, self._branch(index), branches)

    def _planning_values(self) -> list[Valuation]:
        return [functools.partial(m.value, self._spec, memory) for m, memory in self._planning]

    def explorer(self, index: Array, number: Array, key: Array) -> tuple[Contender, Any]:
        """The explorer of that `number` of map `index`, and the solver's memory for it."""

        def by_solver() -> tuple[Contender, Any]:
            counts = self._counts_of(index)
            open_choice = jnp.full(self._shape.states, -1, jnp.int32)
            memory = self._solver.explore(self._spec, counts, key)
            return Contender(counts.automaton, open_choice), memory

        def planned(plans: phi.Plans) -> tuple[Contender, Any]:
            explorer = self._planned(plans, 1 + number % (len(plans.actions) - 1))
            return explorer, self.blank_memory

        branches = [functools.partial(planned, plans) for plans in self._plans]
        return jax.lax.switch(self._branch(index), [by_solver, *branches])

    @property
    def blank_memory(self) -> Any:
        """A memory for the solver, for turns in which it has no say."""
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), self._memory_shapes)

    @functools.cached_property
    def _memory_shapes(self) -> Any:
        explore = functools.partial(self._solver.explore, self._spec)
        return jax.eval_shape(explore, item(self._counts, 0), jax.random.key(0))

    def _planned(self, plans: phi.Plans, number: Array | int) -> Contender:
        automaton, actions = item((plans.automata, plans.actions), number)
        return Contender(self._shape.automaton(automaton), self._shape.padded(actions))

    def _counts_of(self, index: Array) -> phi.Counts:
        return item(self._counts, jnp.clip(index, 0, max(self._counted - 1, 0)))

    def _branch(self, index: Array) -> Array:
        """0 for a map with counts, and from 1 on for the planning maps."""
        return jnp.maximum(index - self._counted + 1, 0)
