"""What a test can look at: a field or the last action, in one of a few forms."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from phimdp_jax.core import memories
from phimdp_jax.core.record import Record

FORMS = ("value", "change", "first")
Trace = tuple[float, float]
"""What a term carries through an episode: its source's last reading, and its own last value."""


class Term(NamedTuple):
    """A number that is worked out at each moment of an episode, and is NaN if it is missing."""

    source: int | Literal["action"]  # a field's index, or the action that led to the moment
    form: Literal["value", "change", "first"] = "value"  # a change is 0 at an episode's start
    rate: float = 1.0  # below 1: a running average of that form, which skips what is not finite
    equals: int | None = None  # if set, the source reads as 1 when it has this value, and else as 0
    fill: float | None = None  # if set, a missing reading of the source counts as this

    @property
    def has_memory(self) -> bool:
        """Whether it depends on earlier moments."""
        return self.form != "value" or self.rate < 1

    def follow(self, trace: Trace | None, readings: Sequence[float], action: int) -> Trace:
        """One moment on. At the start of an episode, `trace` is None and `action` is -1."""
        source, form, rate, equals, fill = self
        now = readings[source] if isinstance(source, int) else action
        if fill is not None and now != now:
            now = fill
        if equals is not None and now == now:
            now = float(now == equals)
        last, before = trace or (now, math.nan)
        value: float = now
        if form != "value":
            value, now = getattr(memories, form)(memories.FLOATS, trace is None, last, now)
        if rate < 1:
            value, _ = memories.average(memories.FLOATS, trace is None, before, value, rate)
        return now, value

    def over(self, record: Record) -> np.ndarray:
        """[M]: its value at every moment. An average may differ from `follow`'s by rounding."""
        now = record.readings[:, self.source] if isinstance(self.source, int) else record.actions
        now = now.astype(float) if self.fill is None else np.where(np.isnan(now), self.fill, now)
        if self.equals is not None:
            now = np.where(np.isnan(now), np.nan, now == self.equals)
        with np.errstate(all="ignore"):
            if self.form == "first":
                now = now[record.starts]
            elif self.form == "change":
                now = now - np.where(record.actions < 0, now, np.roll(now, 1))
            return averaged(now, record.starts, self.rate) if self.rate < 1 else now


def averaged(values: np.ndarray, starts: np.ndarray, rate: float) -> np.ndarray:
    """A parallel scan: each pass doubles the number of moments that an entry has summed up."""
    is_known = np.isfinite(values)
    known_so_far = np.cumsum(is_known)
    rank = known_so_far - (known_so_far - is_known)[starts]  # among the episode's known values
    kept = np.where(rank <= 1, 0, 1 - rate * is_known)
    kept[(rank == 1) & ~is_known] = 1
    total, span = np.where(is_known, values * (1 - kept), 0), 1
    while span < len(total) and kept.max() > np.finfo(float).eps:
        total[span:] += kept[span:] * total[:-span]
        kept[span:] *= kept[:-span].copy()
        span *= 2
    return np.where(rank > 0, total, np.nan)
