"""A cell, as a folder records it: one environment, one preset and one point of the grid."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from phimdp_jax.config.layering import Config


@dataclasses.dataclass(frozen=True)
class Cell:
    env: str
    agent: str
    grid: dict[str, Any]  # only the keys that apply to this cell
    config: Config  # complete, with every default
    source_sha256: str | None = None  # of the .pomdp file
    optimal_gain: float | None = None

    @property
    def label(self) -> str:
        return f"{describe(self.agent, self.grid)} on {self.env}"

    @property
    def name(self) -> str:
        """The name of its folder: readable, safe on any file system, and unique by its end."""
        identity = [self.env, self.agent, self.grid, self.config, self.source_sha256]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        values = (value_text(self.grid[key]) for key in sorted(self.grid))
        return f"{slug([self.env, self.agent, *values])}-{digest[:10]}"


def slug(words: Iterable[str]) -> str:
    """Text as the start of a file's name."""
    return re.sub(r"[^a-z0-9]+", "-", " ".join(words).lower())[:60].strip("-") or "x"


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def describe(name: str, grid: Mapping[str, Any]) -> str:
    """Such as `paper, search=simulated-annealing, cost.beta=0.5`."""
    settings = (f"{key.removesuffix('.name')}={value_text(value)}" for key, value in grid.items())
    return ", ".join([name, *settings])
