"""An environment is a problem: its alphabets, a simulator and perhaps its exact model."""

import abc
from typing import Protocol

from phimdp_jax.core.model import Model
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.component import Component


class Simulator(Protocol):
    """One running copy of an environment, on the host, as `Environment.open` returns it.

    It is a protocol: any object with these three methods will do. Observations and actions are
    indices into the `Spec`. The framework calls `reset` first, and again whenever an episode ends.

    If `spec.masked`, it also has `action_mask()`, which returns a bool array [A] of the actions
    that are allowed now. It is then never given any other. With `spec.outputs`, an action may also
    be a list of numbers.

    It may have `reseed(seed)`, after which its chance depends on that whole number alone. Rivals'
    trials then share their luck, and so fewer are needed.
    """

    def reset(self) -> int:
        """Start an episode and return its first observation."""

    def step(self, action: int) -> tuple[int, float, bool, bool]:
        """Take an action, and return `(observation, reward, terminated, truncated)`."""

    def close(self) -> None:
        """Release whatever the simulator holds."""


class Environment(Component, abc.ABC):
    """A problem. Subclass `ModelEnvironment` or `JaxEnvironment` to run inside `jit`."""

    kind = "env"

    @property
    @abc.abstractmethod
    def spec(self) -> Spec:
        """The actions, observations and rewards, and whether episodes end."""

    @abc.abstractmethod
    def open(self, seed: int) -> Simulator:
        """A new, independent copy. The same `seed` and actions give the same steps."""

    def open_sensors(self, seed: int) -> Simulator:
        """The same, with observations that are readings of `spec.sensors`, and not indices.

        A problem that has sensors and no grid gives its readings from `open` itself.
        """
        return self.open(seed)

    def without_probe(self) -> "Environment":
        """The same problem, for a run under guards. Its `spec` takes no steps of its own."""
        return self

    @property
    def model(self) -> Model | None:
        """The exact model, if it is known. Only evaluation reads it."""
        return None

    @property
    def optimal_gain(self) -> float | None:
        """The best possible reward per step, if it is known. Results are compared with it."""
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about how the problem was read. Runs and sweeps say so."""
        return ()

    @property
    def forkable(self) -> bool:
        """Whether a run may open its simulators in other processes, from a fork or a pickle."""
        return False

    @property
    def modules(self) -> tuple[str, ...]:
        """Modules of other packages that its steps depend on. Sweeps compare their versions."""
        return ()
