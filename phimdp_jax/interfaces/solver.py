"""A solver plans on the MDP that a map induces, and explores it."""

import abc
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.counts import Counts
from phimdp_jax.core.indexing import lookup
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.component import Component


class Transition(NamedTuple):
    """One step of the MDP that a map induces."""

    state: Array  # [] int32: the automaton's state before the step
    action: Array  # [] int32: the action taken
    reward: Array  # [] float32: the reward for it
    next_state: Array  # [] int32: the automaton's state after the step
    terminated: Array  # [] bool: the episode ended, so `next_state` has no value


class HostActor(Protocol):
    """A solver's `act` and `learn` in NumPy, for a batch of seeds: every array is [B].

    The framework gives each seed an actor of its own, so B is 1.

    It may also have `for_seed(index)`, which returns the same two methods for one seed, on plain
    numbers and a plain tuple. They then replace the batched ones, and save a few µs a step.
    """

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        """The action of each seed, as `Solver.act` would choose it."""

    def learn(self, transition: Any, step: int) -> None:
        """Update the memories in place, from a `Transition` of NumPy arrays."""


class Solver(Component, abc.ABC):
    """Turns counts into a policy to report, and into behaviour that gathers more steps."""

    kind = "solver"

    @abc.abstractmethod
    def plan(self, spec: Spec, counts: Counts) -> Array:
        """[S, A] float32: action values, whose best actions are the reported policy."""

    def explore(self, spec: Spec, counts: Counts, key: Array) -> PyTree:
        """The memory that `act` and `learn` start from; by default the planned values."""
        return self.plan(spec, counts)

    def act(self, memory: PyTree, state: Array, noise: Array, step: Array) -> Array:
        """[] int32: the action at `step` of the run. `noise` is uniform in [0, 1).

        The default is greedy on `memory[state]`.
        """
        return jnp.argmax(lookup(memory, state))

    def learn(self, memory: PyTree, transition: Transition, step: Array) -> PyTree:
        """The memory after one more step, in the same shapes. The default changes nothing."""
        return memory

    def on_host(self, memory: PyTree, steps: range) -> HostActor | None:
        """An optional NumPy twin of `act` and `learn`, from a batch of memories.

        Without one, environments that live on the host pay a JAX dispatch at each step.
        """
        return None
