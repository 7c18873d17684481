"""The steps at which a run is evaluated. No JAX, so that a mistake is refused at once."""

import re
from collections.abc import Iterable

from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

CHECKPOINT = 5_000
EVALUATION_STEPS = 5_000
EARLY = (1_000, 1_500, 2_500, 3_500)  # small problems are learned before the first usual checkpoint
FIRST_OF_LOG = 100  # fewer steps teach next to nothing
MAX_CHECKPOINTS = 10_000
FORMS = "every:N, log:N, or a list of steps such as 100,300,1000"

Checkpoints = str | Iterable[int] | None
"""One of the `FORMS`, or the steps themselves. None is every 5,000 steps."""


def checkpoints(steps: int, chosen: Checkpoints = None) -> list[int]:
    """The steps at which results are recorded, ascending. The last step is always one."""
    if chosen is None:
        chosen = range(CHECKPOINT, steps, CHECKPOINT)
    elif isinstance(chosen, str):
        chosen = _parsed(chosen, steps)
    elif not isinstance(chosen, Iterable) or isinstance(chosen, dict):
        raise InputError(f"checkpoints should be {FORMS}, not {chosen!r}")
    found = {steps}
    for checkpoint in chosen:
        limits.check_range("a checkpoint", checkpoint, 1, steps)
        found.add(int(checkpoint))
        if len(found) > MAX_CHECKPOINTS:
            raise InputError(f"too many checkpoints: the limit is {MAX_CHECKPOINTS:,}")
    return sorted(found)


def chosen_checkpoints(steps: int, chosen: Checkpoints) -> list[int] | None:
    """The same, but None if they are the usual ones, which a folder need not record."""
    found = checkpoints(steps, chosen)
    return None if found == checkpoints(steps) else found


def _parsed(text: str, steps: int) -> Iterable[int]:
    if re.fullmatch(r" *[0-9]{1,12} *(, *[0-9]{1,12} *)*", text):
        return map(int, text.split(","))
    if not (match := re.fullmatch(r"(every|log):([0-9]{1,12})", text)):
        raise InputError(f"checkpoints should be {FORMS}, not {text!r}")
    number = int(match[2])
    if match[1] == "every":
        limits.check_range("the N of every:N", number, 1, steps)
        return range(number, steps, number)
    limits.check_range("the N of log:N", number, 2, MAX_CHECKPOINTS)
    first = FIRST_OF_LOG if steps > FIRST_OF_LOG else 1
    exact = (first * (steps / first) ** (index / (number - 1)) for index in range(number - 1))
    return (min(round(float(f"{step:.2g}")), steps) for step in exact)  # 330 reads better than 326
