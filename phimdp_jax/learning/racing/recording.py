"""A `Record` that grows moment by moment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.core.record import Record

FIRST_ROOM = 1_024


class Recording:
    def __init__(self, fields: int, outputs: int = 0) -> None:
        """With `outputs`, an action is a list of so many numbers."""
        self._sent = np.zeros((0, outputs))
        types = (np.int32, float, bool)
        self._room = Record(np.zeros((0, fields)), *(np.zeros(0, each) for each in types))
        self.moments = self.began = 0  # how many there are, and where the last episode began

    @property
    def record(self) -> Record:
        return self._room.take(slice(self.moments))

    @property
    def outputs(self) -> np.ndarray | None:
        """[M, K]; 0 at the start of an episode."""
        return self._sent[: self.moments] if self._sent.shape[1] else None

    def add(self, readings: Sequence[float], action: Any, reward: float, terminated: bool) -> None:
        if self.moments == len(self._room.actions):
            more = max(self.moments // 2, FIRST_ROOM)
            self._room = Record(
                *(np.pad(each, [(0, more), (0, 0)][: each.ndim]) for each in self._room)
            )
            self._sent = np.pad(self._sent, [(0, more), (0, 0)])
        room, at = self._room, self.moments
        if isinstance(action, list):
            self._sent[at], action = action, 0
        room.readings[at], room.actions[at] = readings, action
        room.rewards[at], room.terminated[at] = reward, terminated
        self.moments, self.began = at + 1, at if action < 0 else self.began

    def restore(self, record: Record, outputs: np.ndarray | None) -> None:
        for name, column, like in zip(Record._fields, record, self._room, strict=True):
            shape = (len(record.actions), *like.shape[1:])
            if (column.shape, column.dtype) != (shape, like.dtype):
                raise ValueError(f"its {name} should have the shape {shape}")
        self._sent = np.reshape(
            np.zeros(0) if outputs is None else outputs, (len(record.actions), self._sent.shape[1])
        )
        self._room, self.moments = record, len(record.actions)
        self.began = int(record.starts[-1]) if self.moments else 0
