"""What a seed leaves behind."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.evaluation.gain import Exact
from phimdp_jax.evaluation.sampled import episode_return

Row = dict[str, Any]
"""One seed at one checkpoint."""
DIGITS = 9  # rounding hides the last bits, which can differ between machines


@dataclasses.dataclass
class SeedResult:
    seed: int
    rows: list[Row] = dataclasses.field(default_factory=list)
    controller: Controller | None = None  # the last one; online agents have none
    # Until then, this makes the latest. In a wide problem that takes a large table.
    latest: Callable[[], Controller] | None = None
    trace: Any = None  # the last search's `Trace`, in NumPy
    history: Any = None  # a `History` in NumPy or a `Record`, if it was asked for
    outputs: np.ndarray | None = None  # [M, K]: beside a `Record`, if actions are numbers
    saved: Callable[[], bytes] | None = None  # makes the file from which the seed can go on

    def record(
        self,
        steps: int,
        rewards: np.ndarray,
        ends: np.ndarray | None,
        states: int,
        exact: Exact | None = None,
        at_capacity: bool = False,
        source: str | None = None,
        budget_cost: float | None = None,
    ) -> None:
        """Add a checkpoint, from an evaluation's `rewards` [T] and, if episodic, `ends` [T]."""
        gain, discounted = exact or Exact()
        row: Row = {
            "seed": self.seed,
            "steps": steps,
            "gain": None if gain is None else round(gain, DIGITS) + 0.0,
            "sampled_reward": round(float(rewards.mean(dtype=np.float64)), DIGITS),
            "states": states,
        }
        if ends is not None:
            row["episode_return"] = round(episode_return(rewards, ends), DIGITS)
        if discounted is not None:
            row["discounted_return"] = round(discounted, DIGITS) + 0.0
        row["at_capacity"] = at_capacity
        if source is not None:
            row["map"] = source
        if budget_cost is not None:
            row["budget_cost"] = float(f"{budget_cost:.4g}")  # it is an estimate
        self.rows.append(row)
