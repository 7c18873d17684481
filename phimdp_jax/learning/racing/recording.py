"""A `Record` that grows moment by moment."""

from collections.abc import Sequence

import numpy as np

from phimdp_jax.core.record import Record

FIRST_ROOM = 1_024


class Recording:
    def __init__(self, fields: int) -> None:
        types = (np.int32, float, bool)
        self._room = Record(np.zeros((0, fields)), *(np.zeros(0, each) for each in types))
        self.moments = self.began = 0  # how many there are, and where the last episode began

    @property
    def record(self) -> Record:
        return self._room.take(slice(self.moments))

    def add(self, readings: Sequence[float], action: int, reward: float, terminated: bool) -> None:
        if self.moments == len(self._room.actions):
            more = max(self.moments // 2, FIRST_ROOM)
            self._room = Record(
                *(np.pad(each, [(0, more), (0, 0)][: each.ndim]) for each in self._room)
            )
        room, at = self._room, self.moments
        room.readings[at], room.actions[at] = readings, action
        room.rewards[at], room.terminated[at] = reward, terminated
        self.moments, self.began = at + 1, at if action < 0 else self.began

    def restore(self, record: Record) -> None:
        for name, column, like in zip(Record._fields, record, self._room, strict=True):
            shape = (len(record.actions), *like.shape[1:])
            if (column.shape, column.dtype) != (shape, like.dtype):
                raise ValueError(f"its {name} should have the shape {shape}")
        self._room, self.moments = record, len(record.actions)
        self.began = int(record.starts[-1]) if self.moments else 0
