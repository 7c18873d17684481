"""When an agent fits, and how the steps between two fits are divided."""

from typing import Any

from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.checkpoints import CHECKPOINT
from phimdp_jax.support import limits

LONGEST_REST = 3.0  # the most that its steps grow before a source that is behind learns again


def fit_times(agent: Fitter, steps: int) -> list[int]:
    """By the first usual checkpoint and at the end, the agent has to report."""
    wanted = {time for time in agent.fit_times(steps) if 0 < time < steps}
    return sorted(wanted | {min(agent.initial_steps, CHECKPOINT, steps), steps})


def next_fit_time(agent: Fitter, after: int) -> int:
    """The first of `fit_times` past step `after`, in a run whose end is not known."""
    horizon = max(after, CHECKPOINT)
    while True:
        horizon = min(2 * horizon, limits.MAX_STEPS)
        time = next((time for time in fit_times(agent, horizon) if time > after), after + 1)
        if time < horizon or horizon == limits.MAX_STEPS:  # the horizon itself is no real end
            return time


def slowed(growth: float, progress: float) -> float:
    """The factor by which steps grow between fits, for a source with this progress in a race."""
    return max(min(growth ** (1 / max(progress, 0.1)), LONGEST_REST), growth)


def turn_ends(start: Any, until: Any, turns: int) -> list[Any]:
    return [start + (until - start) * (turn + 1) // turns for turn in range(turns)]
