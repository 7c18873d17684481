"""What a record says of reading each whole observation as one symbol, with no tests."""

import sys

import numpy as np

from phimdp_jax import Evidence, Record

LEAST_REPEATS = 4  # steps for each different observation: with fewer, there is too much to learn
SHARP = 0.75  # one field of noise that takes two values would bring it down to a half


def most_tests(evidence: Evidence) -> int:
    return sys.maxsize - 1 if evidence.most_tests is None else evidence.most_tests


def has_exact_grid(evidence: Evidence) -> bool:
    return evidence.spec.sensors is not None and evidence.spec.sensors.is_exact


def needs_no_tests(evidence: Evidence) -> bool:
    """Whether the grid shows no noise, and the user has set no budget that it would break."""
    may_read = has_exact_grid(evidence) and evidence.most_tests is None
    return may_read and observations_repeat(evidence.record) and is_sharp(evidence.record)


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
