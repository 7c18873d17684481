"""Gives the automata and counts of different maps one shape, so that they can be stacked."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, Counts, History, Spec


def levels_read(spec: Spec, history: History) -> Array:
    """No map with sparse counts reads rewards, and its automaton is large enough without."""
    return history.reward_levels[:0] if spec.fan_out else history.reward_levels


class Shape(NamedTuple):
    """The common shape. Every aligned automaton reads the same `levels`."""

    spec: Spec
    states: int
    context_length: int
    levels: Array  # [R], from `levels_read`

    def padded(self, table: Array) -> Array:
        """`table` with a row for each state."""
        return jnp.pad(table, [(0, self.states - len(table))] + [(0, 0)] * (table.ndim - 1))

    def automaton(self, automaton: Automaton) -> Automaton:
        next_state, contexts = automaton.next_state, jnp.asarray(automaton.contexts)
        if len(automaton.rewards) < len(self.levels):
            next_state = jnp.repeat(next_state, len(self.levels), axis=2)
            marker = self.spec.num_observations + self.spec.num_actions  # it follows the levels
            contexts = jnp.where(contexts == marker, marker + len(self.levels), contexts)
        if self.spec.fan_out and self.states <= 2**15:  # copies of it are most of a fit's memory
            next_state = jnp.int16(next_state)
        room = ((0, self.states - contexts.shape[0]), (0, self.context_length - contexts.shape[1]))
        return dataclasses.replace(
            automaton,
            next_state=self.padded(next_state),
            rewards=jnp.asarray(automaton.rewards) if len(automaton.rewards) else self.levels,
            contexts=jnp.pad(contexts, room, constant_values=-1),
        )

    def counts(self, counts: Counts) -> Counts:
        shares = counts.availability
        return dataclasses.replace(
            counts,
            automaton=self.automaton(counts.automaton),
            outcomes=self.padded(counts.outcomes),
            reward_sums=self.padded(counts.reward_sums),
            prior=self.padded(counts.prior),
            allowed=None if counts.allowed is None else ~self.padded(~counts.allowed),
            availability=None if shares is None else 1 - self.padded(1 - shares),
            followers=None if counts.followers is None else self.padded(counts.followers),
        )


def stack(items: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *tables: jnp.stack(tables), *items)


def item(stacked: Any, index: Array | int) -> Any:
    return jax.tree.map(lambda table: table[index], stacked)
