"""A solver's `act` and `learn` on the host, in the quickest form that the solver has."""

from typing import Any, Protocol

import jax
import numpy as np

from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.interfaces.solver import HostActor, Solver, Transition

TYPES = (np.int32, np.int32, np.float32, np.int32, bool)  # of a `Transition`'s fields


class SeedActor(Protocol):
    """For one seed, on plain numbers. A NumPy call on so few would take as long as a step."""

    def act(self, state: int, noise: Any, step: int) -> int: ...

    def learn(self, transition: tuple[Any, ...], step: int) -> None: ...


def host_actor(solver: Solver, memory: PyTree, steps: range) -> HostActor:
    """For a batch: the solver's NumPy twin if it has a faithful one, or else its jitted methods."""
    # The nearest class that defines any of these decides: an inherited twin would be out of date.
    owner = next(c for c in type(solver).__mro__ if {"act", "learn", "on_host"} & set(vars(c)))
    if owner is Solver:
        return _Greedy(np.argmax(memory, axis=-1))
    twin = (
        solver.on_host(jax.tree.map(np.array, memory), steps) if "on_host" in vars(owner) else None
    )
    return twin or _JittedActor(solver, memory)


def seed_actor(solver: Solver, memory: PyTree, steps: range) -> SeedActor:
    """For the `memory` of one seed."""
    actor: Any = host_actor(solver, jax.tree.map(lambda array: array[None], memory), steps)
    return actor.for_seed(0) if hasattr(actor, "for_seed") else _BatchOfOne(actor)


def as_batch(transitions: list[tuple[Any, ...]]) -> Transition:
    """Arrays [B], from B transitions of plain numbers."""
    columns: Any = map(np.array, zip(*transitions, strict=True), TYPES)
    return Transition(*columns)


class FixedActions:
    """Follows one seed's policy [S]."""

    def __init__(self, actions: Any) -> None:
        self._actions = actions.tolist()

    def act(self, state: int, noise: Any, step: int) -> int:
        return self._actions[state]

    def learn(self, transition: tuple[Any, ...], step: int) -> None:
        pass


class _Greedy:
    """Follows the policies [B, S] of a batch."""

    def __init__(self, actions: np.ndarray) -> None:
        self._actions = actions

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        return self._actions[np.arange(len(states)), states]

    def learn(self, transition: Any, step: int) -> None:
        pass

    def for_seed(self, lane: int) -> SeedActor:
        return FixedActions(self._actions[lane])


class _BatchOfOne:
    def __init__(self, actor: HostActor) -> None:
        self._actor = actor

    def act(self, state: int, noise: Any, step: int) -> int:
        return int(self._actor.act(np.int32([state]), np.float32([noise]), step)[0])  # type: ignore[arg-type]

    def learn(self, transition: tuple[Any, ...], step: int) -> None:
        self._actor.learn(as_batch([transition]), step)


@jax.jit
def _act(solver: Solver, memory: PyTree, states: Any, noise: Any, step: Any) -> Any:
    return jax.vmap(solver.act, (0, 0, 0, None))(memory, states, noise, step)


@jax.jit
def _learn(solver: Solver, memory: PyTree, transition: Any, step: Any) -> PyTree:
    return jax.vmap(solver.learn, (0, 0, None))(memory, transition, step)


class _JittedActor:
    def __init__(self, solver: Solver, memory: PyTree) -> None:
        self._solver, self._memory = solver, memory

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        return np.asarray(_act(self._solver, self._memory, states, noise, step))

    def learn(self, transition: Any, step: int) -> None:
        self._memory = _learn(self._solver, self._memory, transition, step)
