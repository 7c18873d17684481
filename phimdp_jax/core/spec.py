"""All that an agent is told about a problem."""

import dataclasses

from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_ACTIONS, MAX_OBSERVATIONS


@dataclasses.dataclass(frozen=True)
class Spec:
    """The alphabets of a problem. It is hashable, and static under `jit`."""

    actions: tuple[str, ...]
    observations: tuple[str, ...]
    rewards: tuple[float, ...] | None = None
    """The possible rewards in ascending order, or None if they have to be discovered."""
    episodic: bool = False
    logged: bool = False
    """The history is a fixed log, so nothing untried can ever be tried."""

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

    @property
    def num_actions(self) -> int:
        return len(self.actions)

    @property
    def num_observations(self) -> int:
        return len(self.observations)

    @property
    def num_outcomes(self) -> int:
        """What can follow an action: an observation or, last in episodic tasks, termination."""
        return self.num_observations + self.episodic
