"""All that an agent is told about a problem."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from phimdp_jax.core.sensors import Sensors
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_ACTIONS, MAX_OBSERVATIONS, check_discount

EPISODIC_DISCOUNT = 0.99  # for a task that states none: it looks a few hundred steps ahead
NO_LABELS = "readings"  # the one observation of a problem that has sensors and no grid
NO_CHOICES = "numbers"  # the one action of a problem whose actions cannot be listed


class Output(NamedTuple):
    """One number of an action."""

    name: str  # as rules show it
    low: float  # its least value
    high: float  # and its greatest
    is_whole: bool = False  # whether it is an integer


@dataclasses.dataclass(frozen=True)
class Spec:
    """The alphabets of a problem. It is hashable, and static under `jit`."""

    actions: tuple[str, ...]
    """The labels of the actions. Everywhere else, an action is its index here."""
    observations: tuple[str, ...]
    """The labels of the observations, likewise."""
    rewards: tuple[float, ...] | None = None
    """The possible rewards in ascending order, or None if they have to be discovered."""
    episodic: bool = False
    """Whether an episode can end."""
    logged: bool = False
    """The history is a fixed log, so nothing untried can ever be tried."""
    masked: bool = False
    """The simulator says at each step which actions are allowed."""
    fan_out: int | None = None
    """K, if counts are sparse. The framework sets it, and only for `compactable` components."""
    sensors: Sensors | None = dataclasses.field(default=None, compare=False, repr=False)
    """The fields behind the observations, if there are any. Only a perception reads them."""
    discount: float | None = None
    """γ, if an episodic task is scored by r₀ + γ r₁ + γ² r₂ + … Otherwise agents choose one."""
    outputs: tuple[Output, ...] = dataclasses.field(default=(), compare=False, repr=False)
    """The numbers of an action, if the simulator also takes a list of those in place of an index.

    If its actions cannot be listed, as in a Box, it takes nothing else. `actions` is then
    `("numbers",)`.
    """

    @classmethod
    def of_readings(
        cls,
        actions: Sequence[str] | Sequence[Output],
        fields: Sequence[str],
        *,
        episodic: bool = True,
        discount: float | None = None,
    ) -> "Spec":
        """For observations that are readings of these fields, and have no labels.

        `actions` are labels or, where an action is a list of numbers, an `Output` for each.
        """
        outputs = tuple(each for each in actions if isinstance(each, Output))
        if 0 < len(outputs) < len(actions):
            raise InputError("actions should be all labels, or all outputs")
        labels: Any = (NO_CHOICES,) if outputs else tuple(actions)
        about: Any = {"episodic": episodic, "discount": discount, "outputs": outputs}
        return cls(labels, (NO_LABELS,), sensors=Sensors(tuple(fields)), **about)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        for name, labels, limit in (
            ("actions", self.actions, MAX_ACTIONS),
            ("observations", self.observations, MAX_OBSERVATIONS),
        ):
            if not 1 <= len(labels) <= limit:
                raise InputError(f"{len(labels):,} {name}: there must be from 1 to {limit:,}")
            object.__setattr__(self, name, tuple(labels))
        if self.rewards is not None:
            object.__setattr__(self, "rewards", tuple(sorted(set(map(float, self.rewards)))))
        if self.discount is not None:
            check_discount(self.discount)
            if not self.episodic:
                raise InputError("a discount is for an episodic task, and this spec is not one")

    @property
    def takes_only_numbers(self) -> bool:
        """Whether an action has to be a list of `outputs`."""
        return bool(self.outputs) and self.actions == (NO_CHOICES,)

    @property
    def num_actions(self) -> int:
        """A, the number of actions."""
        return len(self.actions)

    @property
    def num_observations(self) -> int:
        """O, the number of observations."""
        return len(self.observations)

    @property
    def episodic_discount(self) -> float:
        """The discount by which episodes are valued: the task's own, or else 0.99."""
        return EPISODIC_DISCOUNT if self.discount is None else self.discount

    @property
    def num_outcomes(self) -> int:
        """X: the number of observations or `fan_out`, and one for termination if episodic."""
        return (self.fan_out or self.num_observations) + self.episodic
