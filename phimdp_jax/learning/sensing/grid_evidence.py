"""What a record says of reading each whole observation as one symbol, with no tests."""

import numpy as np

from phimdp_jax.core.record import Record

LEAST_REPEATS = 4  # steps for each different observation: with fewer, there is too much to learn
SHARP = 0.75  # one field of noise that takes two values would bring it down to a half


def observations_repeat(record: Record) -> bool:
    return LEAST_REPEATS * (_numbered(record.readings).max() + 1) <= len(record.readings)


def is_sharp(record: Record) -> bool:
    """Whether the same observation and action mostly lead to the same next observation.

    No field is noise then, so tests would have nothing to leave out.
    """
    symbols, steps = _numbered(record.readings), record.steps
    moves = np.column_stack([symbols[steps - 1], record.actions[steps], symbols[steps]])
    tries, outcomes = (np.bincount(_numbered(table)) for table in (moves[:, :2], moves))
    return bool(outcomes @ (outcomes - 1) > SHARP * tries @ (tries - 1))


def _numbered(rows: np.ndarray) -> np.ndarray:
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
