"""What one seed carries through the loop, in JAX arrays under `learn` and in NumPy otherwise."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from phimdp_jax.core.history import History, with_length
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.interfaces.agent import Fit
from phimdp_jax.learning.compacting import View

STEP_FIELDS = ("observations", "actions", "rewards", "next_observations", "terminated", "first")
ABSENT: Any = None  # for a part of the state that is not there yet, or is no longer needed


class World(NamedTuple):
    """Where an environment inside `jit` stands between steps."""

    state: PyTree
    observation: Array  # [] int32
    first: Array  # [] bool: no action has been taken in this episode


class State(NamedTuple):
    seed: Any  # a PRNG key, or the uint32 that it is made from
    history: History  # in the problem's own numbers
    view: View  # how the last fit read the observations
    world: World | None = None  # None if the steps are taken on the host
    memory: PyTree = None  # what the next fit builds on
    fit: Fit = ABSENT  # the last one

    def extended(self, steps: dict[str, np.ndarray]) -> "State":
        """With more steps, which are written into its history's NumPy arrays."""
        start, end = self.history.length, self.history.length + len(steps["actions"])
        for name, column in steps.items():
            getattr(self.history, name)[start:end] = column
        return self._replace(history=with_length(self.history, np.int32(end)))


def steps_of(history: History, start: int = 0, end: int | None = None) -> dict[str, Any]:
    """The fields that have an entry for each step, by default for all the steps so far."""
    names = STEP_FIELDS if history.masks is None else (*STEP_FIELDS, "masks")
    return {n: getattr(history, n)[start : history.length if end is None else end] for n in names}
