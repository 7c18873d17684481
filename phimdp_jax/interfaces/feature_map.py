"""A feature map is a family of maps from histories to states, each of which is an automaton."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.counts import Counts, count
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.component import Component
from phimdp_jax.interfaces.cost import Cost


class Splits(NamedTuple):
    """A space of trees as M possible splits. Split 0 is the root, which is always made."""

    parent: Array  # [M] int32: the split that must be made first; the root's is itself
    bits: Array  # [M] float32: the change in cost; +inf if the split cannot be made
    states: Array  # [M] int32: the states that the split adds
    depth: int  # the length of the longest chain of parents, or more


class MapSpace(abc.ABC):
    """The maps open to a search, for one history and one cost. A map is any pytree."""

    def __init__(self, spec: Spec, history: History, cost: Cost) -> None:
        """Keep the arguments of `FeatureMap.space` as `self.spec`, `self.history` and `self.cost`.

        The default `counts` and `bits` read them, so a subclass with a constructor of its own
        calls this one. That is also the place to read the history once, for use in every proposal.
        """
        self.spec, self.history, self.cost = spec, history, cost

    @abc.abstractmethod
    def first(self) -> PyTree:
        """The map that searches start from."""

    @abc.abstractmethod
    def automaton(self, phi: PyTree) -> Automaton:
        """Compile a map. Every map of the space gives arrays of the same shapes."""

    def propose(self, phi: PyTree, key: Array) -> tuple[PyTree, Array]:
        """A neighbour, and the log Hastings ratio ln(q(old | new) / q(new | old)).

        The default stays at `phi`.
        """
        return phi, jnp.float32(0)

    def counts(self, phi: PyTree) -> Counts:
        """The counts that the solver plans from. The default replays the history."""
        return count(self.spec, self.automaton(phi), self.history)

    def bits(self, phi: PyTree) -> Array:
        """[] float32: the cost of the map's counts. Override it to avoid rereading the history."""
        return self.cost.bits(self.counts(phi))

    def label(self, old: PyTree, new: PyTree, lowered: Array) -> tuple[PyTree, Array]:
        """Record in `new` whether the move `lowered` the cost, and say if it must be accepted.

        The default returns `new` unchanged, and false.
        """
        return new, jnp.array(False)

    def share(self, maps: PyTree) -> PyTree:
        """Pass discoveries among the stacked maps of parallel chains. By default, none are."""
        return maps

    def at_capacity(self, phi: PyTree) -> Array:
        """[] bool: whether a limit on size may have held this map back. Results report it."""
        return jnp.array(False)

    def memory(self) -> PyTree:
        """What `FeatureMap.resume` is handed at the next fit."""
        return ()

    def splits(self) -> Splits:
        """The space as a tree of splits, if `FeatureMap.has_splits`."""
        raise NotImplementedError

    def from_splits(self, chosen: Array, held_back: Array) -> tuple[PyTree, Array]:
        """The smallest map that makes the `chosen` [M] splits, and whether it fits the capacity.

        `held_back` says that a better choice did not fit. Needed if `FeatureMap.has_splits`.
        """
        raise NotImplementedError


class FeatureMap(Component, abc.ABC):
    """A family of maps from histories to states."""

    kind = "feature_map"
    searchable: ClassVar[bool] = True
    """False if the space's first map is its only one, so that no search is run."""
    has_splits: ClassVar[bool] = False
    """True if the space has `splits` and `from_splits`, which exact search needs."""

    @abc.abstractmethod
    def capacity(self, spec: Spec) -> int:
        """S, the most states that a map can have."""

    @abc.abstractmethod
    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        """Read the history once, ahead of a search."""

    def first_memory(self, spec: Spec, history: History) -> PyTree:
        """The `memory` of the first fit; `history` is there for its shapes."""
        return ()

    def resume(
        self, spec: Spec, history: History, cost: Cost, key: Array, memory: PyTree
    ) -> MapSpace:
        """Override this to build on the work of the last fit. The default calls `space`.

        `memory` is the last space's `memory()`, or `first_memory` at the first fit. Both have the
        same shapes.
        """
        return self.space(spec, history, cost, key)

    def without_reward(self) -> "FeatureMap | None":
        """The map as it is when its automata must not read the reward, or None if they have to."""
        return self

    def check(self, spec: Spec) -> None:
        """Raise `InputError` if this family cannot take on a problem with these alphabets."""
