"""An environment is a problem: its alphabets, a simulator and perhaps its exact model."""

import abc
from typing import Protocol

from phimdp_jax.core.model import Model
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.component import Component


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
