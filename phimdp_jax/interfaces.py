"""The abstract classes that plugins implement, and the values that pass between them.

Methods that take JAX arrays are pure and written for one seed; the framework batches them.
"""

from __future__ import annotations

import abc
import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.automaton import Automaton, Policy
from phimdp_jax.component import Component, setting
from phimdp_jax.counts import Counts, count
from phimdp_jax.history import History
from phimdp_jax.indexing import lookup
from phimdp_jax.spec import Spec

if TYPE_CHECKING:
    from phimdp_jax.model import Model

PyTree = Any


class Cost(Component, abc.ABC):
    """Says how well a map explains a history, in bits. Lower is better."""

    kind = "cost"

    @abc.abstractmethod
    def bits(self, counts: Counts) -> Array:
        """[] float32."""

    def typical_step(self, steps: Array) -> Array:
        """[] float32: the usual difference between neighbouring maps, which sets temperatures."""
        return jnp.log2(steps + 0.0)


class StateSumCost(Cost):
    """A cost made from sums over states, which trees can update without recounting."""

    additive: ClassVar[bool] = True
    """Whether `total` is linear in the sums and the number of states, as exact search needs."""

    @abc.abstractmethod
    def state_terms(self, outcomes: Array, overall: Array) -> Array:
        """[] or [T] float32, from one state's counts and all states' together, both [A, X, R]."""

    def total(self, sums: Array, num_states: Array) -> Array:
        """[] float32: the bits, from the terms summed over states."""
        return jnp.sum(sums)

    def bits(self, counts: Counts) -> Array:
        terms = jax.vmap(self.state_terms, (0, None))(counts.outcomes, counts.outcomes.sum(0))
        in_use = jnp.arange(terms.shape[0]) < counts.automaton.num_states
        return self.total(jnp.sum(terms.T * in_use, axis=-1).T, counts.automaton.num_states)


class Splits(NamedTuple):
    """A space of trees as M possible splits. Split 0 is the root, which is always made."""

    parent: Array  # [M] int32: the split that must be made first; the root's is itself
    bits: Array  # [M] float32: the change in cost; +inf if the split cannot be made
    states: Array  # [M] int32: the states that the split adds
    depth: int  # no chain of parents is longer


class MapSpace(abc.ABC):
    """The maps open to a search, for one history and one cost. A map is any pytree."""

    def __init__(self, spec: Spec, history: History, cost: Cost) -> None:
        self.spec, self.history, self.cost = spec, history, cost

    @abc.abstractmethod
    def first(self) -> PyTree:
        """The map that searches start from."""

    @abc.abstractmethod
    def automaton(self, phi: PyTree) -> Automaton:
        """Compile a map. Every map of the space gives arrays of the same shapes."""

    def propose(self, phi: PyTree, key: Array) -> tuple[PyTree, Array]:
        """A neighbour, and ln(q(old | new) / q(new | old))."""
        return phi, jnp.float32(0)

    def counts(self, phi: PyTree) -> Counts:
        """The counts that the solver plans from."""
        return count(self.spec, self.automaton(phi), self.history)

    def bits(self, phi: PyTree) -> Array:
        """The objective. Override it to avoid rereading the history."""
        return self.cost.bits(self.counts(phi))

    def label(self, old: PyTree, new: PyTree, lowered: Array) -> tuple[PyTree, Array]:
        """`new`, told whether it `lowered` the cost, and whether it must be accepted."""
        return new, jnp.array(False)

    def share(self, maps: PyTree) -> PyTree:
        """Pass discoveries among the stacked maps of parallel chains."""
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
        """`space`, for a family that builds on the work of the last fit."""
        return self.space(spec, history, cost, key)

    def check(self, spec: Spec) -> None:
        """Raise `InputError` if this family cannot take on a problem with these alphabets."""


class Trace(NamedTuple):
    """How a search went."""

    bits: Array  # [iterations] float32: the least cost so far
    swap_rates: Array  # [chains - 1] float32: the share of swaps accepted; empty if there are none


class Search(Component, abc.ABC):
    """Looks for the map of least cost."""

    kind = "search"

    @abc.abstractmethod
    def search(self, space: MapSpace, key: Array) -> tuple[PyTree, Trace]:
        """The best map found."""

    def check(self, feature_map: FeatureMap, cost: Cost) -> None:
        """Raise `InputError`, with the reason, if this search cannot work with these."""


class Transition(NamedTuple):
    """One step of the MDP that a map induces."""

    state: Array
    action: Array
    reward: Array
    next_state: Array
    terminated: Array


class HostActor(Protocol):
    """A solver's `act` and `learn` in NumPy, for a batch of seeds: every array is [B]."""

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray: ...

    def learn(self, transition: Any, step: int) -> None: ...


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
        """[] int32: the action at `step` of the run. `noise` is uniform in [0, 1)."""
        return jnp.argmax(lookup(memory, state))

    def learn(self, memory: PyTree, transition: Transition, step: Array) -> PyTree:
        """The memory after one more step."""
        return memory

    def on_host(self, memory: PyTree, steps: range) -> HostActor | None:
        """An optional NumPy twin of `act` and `learn`, from a batch of memories.

        Without one, environments that live on the host pay a JAX dispatch at each step.
        """
        return None


class Simulator(Protocol):
    """One running copy of an environment, on the host."""

    def reset(self) -> int:
        """Start an episode and return its first observation."""

    def step(self, action: int) -> tuple[int, float, bool, bool]:
        """The observation, the reward, and whether the episode terminated or was truncated."""

    def close(self) -> None: ...


class Environment(Component, abc.ABC):
    """A problem. Subclass `ModelEnvironment` or `JaxEnvironment` to run inside `jit`."""

    kind = "env"

    @property
    @abc.abstractmethod
    def spec(self) -> Spec:
        """The alphabets."""

    @abc.abstractmethod
    def open(self, seed: int) -> Simulator:
        """A new, independent copy."""

    @property
    def model(self) -> Model | None:
        """The exact model, if it is known. Only evaluation reads it."""
        return None

    @property
    def optimal_gain(self) -> float | None:
        return None


class Agent(Component):
    """Learns from a problem. Subclass `FittingAgent` or `OnlineAgent`."""

    kind = "agent"

    def check(self, spec: Spec) -> None:
        """Raise `InputError` if the agent cannot take on a problem with these alphabets."""


class Behaviour(NamedTuple):
    """A way to gather steps: the solver acts on the states of this automaton."""

    automaton: Automaton
    memory: PyTree


class Fit(NamedTuple):
    """What an agent makes of its history so far."""

    policy: Policy  # what it reports
    behaviours: Behaviour  # stacked [K]: they take equal turns until the next fit
    trace: Trace
    at_capacity: Array  # [] bool
    memory: PyTree = ()  # handed to the next fit


@dataclasses.dataclass(frozen=True, kw_only=True)
class FittingAgent(Agent, abc.ABC):
    """An agent that alternates between gathering steps and fitting a controller to them all."""

    solver: Solver
    initial_steps: int = setting(5_000, "Random steps before the first fit.", ge=1)
    max_reward_levels: int = setting(8, "Rewards are binned to this many levels.", ge=2, le=64)
    minimize: bool = setting(False, "Report the smallest controller that acts the same.")

    @abc.abstractmethod
    def fit_times(self, steps: int) -> list[int]:
        """The lengths of history at which to fit. The first checkpoint and `steps` are added."""

    @abc.abstractmethod
    def capacity(self, spec: Spec) -> int:
        """The most states that it holds counts for at once, which sets the memory needed."""

    @abc.abstractmethod
    def fit(self, spec: Spec, history: History, memory: PyTree, key: Array) -> Fit:
        """Fit to the whole history. Results have the same shapes at every call."""

    def first_memory(self, spec: Spec, history: History) -> PyTree:
        """The `memory` of the first fit; `history` is there for its shapes."""
        return ()


class Learner(abc.ABC):
    """One seed of an `OnlineAgent`, stepped on the host."""

    @abc.abstractmethod
    def begin(self, observation: int) -> None:
        """An episode starts."""

    @abc.abstractmethod
    def act(self) -> int:
        """Choose the next action."""

    @abc.abstractmethod
    def observe(self, action: int, observation: int, reward: float, terminated: bool) -> None:
        """See what the action yielded."""

    @abc.abstractmethod
    def frozen(self) -> Learner:
        """A copy that neither learns nor explores. Using it leaves this learner as it was."""

    @property
    @abc.abstractmethod
    def num_states(self) -> int:
        """The size of what it has learned."""


class OnlineAgent(Agent, abc.ABC):
    """An agent that learns at every step, on the host, and has no finite controller."""

    @abc.abstractmethod
    def start(self, spec: Spec, seed: int) -> Learner:
        """A learner that knows nothing yet."""
