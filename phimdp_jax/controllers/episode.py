"""One episode of rules at work, which their controller file keeps for its picture."""

from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.rules.tree import Rules
from phimdp_jax.support.errors import InputError

MOST_STEPS, MOST_READINGS = 500, 8  # more could not be told apart in a picture
DIGITS = 4


class Episode(NamedTuple):
    readings: dict[str, list[float | None]]  # [T] for each field that is read; None if missing
    actions: list[list[float]]  # [T, K]: the outputs, or the action's place among the rules' own

    @classmethod
    def of(cls, readings: dict[str, list[float]], actions: list[list[float]]) -> "Episode":
        def short(values: list[float]) -> list[Any]:
            return [float(f"{x:.{DIGITS}g}") if np.isfinite(x) else None for x in values]

        return cls(
            {name: short(values) for name, values in readings.items()}, [*map(short, actions)]
        )

    @classmethod
    def from_document(cls, document: Any, rules: Rules) -> "Episode":
        try:
            episode = cls(**document)
            steps, width = np.array(episode.actions, float).shape
            shapes = {np.array(values, float).shape for values in episode.readings.values()}
            if width == max(len(rules.outputs), 1) and shapes <= {(steps,)}:
                return episode
        except (TypeError, ValueError, AttributeError):
            pass
        raise InputError('"episode" is damaged; it is only for the picture, so it may be deleted')
