"""A solver's `act` and `learn` for one seed on plain numbers, in the quickest form that it has."""

from typing import Any

import jax
import numpy as np

from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.interfaces.component import nearest_definer
from phimdp_jax.interfaces.solver import HostActor, Solver, Transition

TYPES = (np.int32, np.int32, np.float32, np.int32, np.bool)  # of a `Transition`'s fields


def seed_actor(solver: Solver, memory: PyTree, steps: range) -> Any:
    """It has `act(state, noise, step)` and `learn(transition, step)`."""
    owner, batch = nearest_definer(solver, "act", "learn", "on_host"), None
    if owner is Solver:
        return _Greedy(np.argmax(memory, axis=-1).tolist())
    if "on_host" in vars(owner):
        batch = solver.on_host(jax.tree.map(lambda array: np.array(array)[None], memory), steps)
    if batch is None:
        return _Jitted(solver, memory)
    return batch.for_seed(0) if hasattr(batch, "for_seed") else BatchOfOne(batch)


class _Greedy:
    def __init__(self, actions: list[int]) -> None:
        self._actions = actions

    def act(self, state: int, noise: Any, step: int) -> int:
        return self._actions[state]

    def learn(self, transition: tuple[Any, ...], step: int) -> None:
        pass


class BatchOfOne:
    def __init__(self, actor: HostActor) -> None:
        self._actor = actor

    def act(self, state: int, noise: Any, step: int) -> int:
        return int(self._actor.act(np.full(1, state, np.int32), np.full(1, noise), step)[0])

    def learn(self, transition: tuple[Any, ...], step: int) -> None:
        self._actor.learn(_typed(transition, (1,)), step)


@jax.jit(static_argnums=0)
def _call(method: str, solver: Solver, *arguments: Any) -> Any:
    return getattr(solver, method)(*arguments)


class _Jitted:
    def __init__(self, solver: Solver, memory: PyTree) -> None:
        self._solver, self._memory = solver, memory

    def act(self, state: int, noise: Any, step: int) -> int:
        return int(_call("act", self._solver, self._memory, np.int32(state), noise, step))

    def learn(self, transition: tuple[Any, ...], step: int) -> None:
        self._memory = _call("learn", self._solver, self._memory, _typed(transition, ()), step)


def _typed(transition: tuple[Any, ...], shape: tuple[int, ...]) -> Transition:
    return Transition._make(np.full(shape, *each) for each in zip(transition, TYPES, strict=True))
