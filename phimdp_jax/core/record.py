"""The raw history that a perception learns from, in NumPy."""

from typing import Any, NamedTuple

import numpy as np


class Record(NamedTuple):
    """M moments: one for the start of each episode, and one for each step.

    A moment holds what was read then, and the action and the reward that led to it. So the step at
    moment m began at moment m - 1.
    """

    readings: np.ndarray  # [M, D] float64, with NaN for what is missing
    actions: np.ndarray  # [M] int32; -1 at the start of an episode
    rewards: np.ndarray  # [M] float64; 0 at the start of an episode
    terminated: np.ndarray  # [M] bool: the episode ended here for good

    @property
    def steps(self) -> np.ndarray:
        """[N] int: the moments that a step led to."""
        return np.flatnonzero(self.actions >= 0)

    @property
    def starts(self) -> np.ndarray:
        """[M] int: the moment at which each moment's episode began."""
        return np.maximum.accumulate(np.where(self.actions < 0, np.arange(len(self.actions)), 0))

    def take(self, moments: Any) -> "Record":
        """Some of the moments, which should be whole episodes."""
        return Record(*(column[moments] for column in self))


def record_of(steps: dict[str, np.ndarray]) -> Record:
    """From the per-step fields of a `History` whose observations are readings [N, D]."""
    first = np.flatnonzero(steps["first"])
    return Record(
        np.insert(steps["next_observations"], first, steps["observations"][first], axis=0),
        np.insert(steps["actions"], first, -1),
        np.insert(steps["rewards"].astype(float), first, 0),
        np.insert(steps["terminated"], first, False),
    )


def actions_of(record: Record, outputs: np.ndarray | None) -> list[Any]:
    """-1 at the start of an episode, and else the index or, with `outputs` [M, K], those."""
    indices = record.actions.tolist()
    if outputs is None:
        return indices
    return [-1 if at < 0 else sent for at, sent in zip(indices, outputs.tolist(), strict=True)]
