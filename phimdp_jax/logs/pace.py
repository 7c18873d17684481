"""What the times of a log show to be amiss: a clock that goes back, and long gaps."""

import numpy as np

from phimdp_jax.controllers.wording import counted
from phimdp_jax.logs.table import Where
from phimdp_jax.support.errors import InputError

SELDOM = 0.05  # of the steps: rows that go back in time more often were never in order
JITTER = 0.1  # of the usual step: a logger's timer is steadier than this
LONG_GAP = 20  # usual steps: events that come at random leave such a gap once in a million


def check_pace(
    times: np.ndarray, keys: np.ndarray, listed: np.ndarray, ordered: np.ndarray, where: Where
) -> list[str]:
    """Notes on the `times` [N] of episodes `keys` [N], with rows as `listed` and `ordered`."""
    within = np.diff(keys[listed]) == 0  # both have the episodes in one order
    before, after = (np.diff(times[rows])[within] for rows in (listed, ordered))
    if not after.any():
        return []
    notes = []
    before *= -1 if np.sum(before < 0) > np.sum(before > 0) else 1  # the newest may be first
    if 0 < np.sum(before < 0) <= SELDOM * len(before):
        place = where(listed[1:][within][np.argmax(before < 0)])
        # Sorting mends a block that is out of place, but interleaves an hour that came twice.
        if _unsteady(after) > 2 * _unsteady(before):
            raise InputError(
                f"{place}: the clock goes back, so sorting would mix two stretches of the log. If "
                "the rows are in order, leave out --time; if they have several sources, name the "
                "--episode column"
            )
        notes.append(
            f"The clock goes back at {place}, and the rows were sorted by time. If they were in "
            "order, leave out --time."
        )
    lengths = after / _usual(after)
    for at in (gaps := np.flatnonzero(lengths > LONG_GAP))[:1]:
        notes.append(
            f"The times have {counted(len(gaps), 'long gap')}; the first is of {lengths[at]:,.0f} "
            f"usual steps, before {where(ordered[1:][within][at])}. The steps run on across a "
            "gap; an --episode or --truncated column would part them."
        )
    return notes


def _usual(steps: np.ndarray) -> float:
    return float(np.median(steps[steps > 0]))


def _unsteady(steps: np.ndarray) -> int:
    return int(np.sum(np.abs(steps / _usual(steps) - 1) > JITTER))
