"""Gives the automata and counts of different maps one shape, so that they can be stacked."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, Counts, Spec


class Shape(NamedTuple):
    """The common shape. Every aligned automaton reads rewards."""

    spec: Spec
    states: int
    context_length: int
    levels: Array  # [R]

    def padded(self, table: Array) -> Array:
        """`table` with a row for each state."""
        return jnp.pad(table, [(0, self.states - len(table))] + [(0, 0)] * (table.ndim - 1))

    def automaton(self, automaton: Automaton) -> Automaton:
        next_state, contexts = automaton.next_state, jnp.asarray(automaton.contexts)
        if len(automaton.rewards) == 0:
            next_state = jnp.repeat(next_state, len(self.levels), axis=2)
            marker = self.spec.num_observations + self.spec.num_actions  # it follows the levels
            contexts = jnp.where(contexts == marker, marker + len(self.levels), contexts)
        room = ((0, self.states - contexts.shape[0]), (0, self.context_length - contexts.shape[1]))
        return dataclasses.replace(
            automaton,
            next_state=self.padded(next_state),
            rewards=jnp.asarray(automaton.rewards) if len(automaton.rewards) else self.levels,
            contexts=jnp.pad(contexts, room, constant_values=-1),
        )

    def counts(self, counts: Counts) -> Counts:
        return dataclasses.replace(
            counts,
            automaton=self.automaton(counts.automaton),
            outcomes=self.padded(counts.outcomes),
            reward_sums=self.padded(counts.reward_sums),
            prior=self.padded(counts.prior),
            allowed=None if counts.allowed is None else ~self.padded(~counts.allowed),
        )


def stack(items: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *tables: jnp.stack(tables), *items)


def item(stacked: Any, index: Array | int) -> Any:
    return jax.tree.map(lambda table: table[index], stacked)
