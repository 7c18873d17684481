"""A cost says how well a map explains a history."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.counts import Counts
from phimdp_jax.interfaces.component import Component


class Cost(Component, abc.ABC):
    """Says how well a map explains a history, in bits. Lower is better."""

    kind = "cost"

    @abc.abstractmethod
    def bits(self, counts: Counts) -> Array:
        """[] float32: the cost of the map under which `counts` were taken."""

    def typical_step(self, steps: Array) -> Array:
        """[] float32: the usual difference between neighbouring maps, which sets temperatures.

        The default is log2 of the history's length, `steps`.
        """
        return jnp.log2(jnp.float32(steps))


class StateSumCost(Cost):
    """A cost made from sums over states, which trees can update without recounting."""

    additive: ClassVar[bool] = True
    """Whether `total` is linear in the sums and the number of states, as exact search needs."""

    @abc.abstractmethod
    def state_terms(self, outcomes: Array, overall: Array) -> Array:
        """[] or [T] float32, from one state's counts and all states' together, both [A, X, R]."""

    def total(self, sums: Array, num_states: Array) -> Array:
        """[] float32: the bits, from the terms summed over states. By default, their sum."""
        return jnp.sum(sums)

    def bits(self, counts: Counts) -> Array:
        terms = jax.vmap(self.state_terms, (0, None))(counts.outcomes, counts.outcomes.sum(0))
        in_use = jnp.arange(terms.shape[0]) < counts.automaton.num_states
        sums = jnp.sum(terms.T * jnp.broadcast_to(in_use, terms.T.shape), axis=-1).T
        return self.total(sums, counts.automaton.num_states)
