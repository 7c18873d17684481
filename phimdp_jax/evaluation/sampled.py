"""Scores from sampled steps."""

import numpy as np


def episode_return(rewards: np.ndarray, ends: np.ndarray) -> float:
    """The mean return of the episodes.

    The last one is cut short, so it is left out, unless it has gone on for longer than all the
    others together: a policy that is stuck must not look good for the few that it did finish.
    """
    finished = np.flatnonzero(ends)
    if len(finished) == 0 or 2 * (finished[-1] + 1) < len(ends):
        return float(rewards.sum(dtype=np.float64)) / (len(finished) + 1)
    return float(rewards[: finished[-1] + 1].sum(dtype=np.float64)) / len(finished)
