"""What either format comes down to: sparse matrices whose rows are distributions."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from phimdp_jax import InputError
from phimdp_plugins.environments.pomdp.tables import Table

MAX_STATES = 100_000
ALWAYS_ROUNDING, NEVER_ROUNDING = 0.001, 0.02  # how far a row's sum is from 1
_SLACK = 1e-9


class Matrices(NamedTuple):
    """A model with S states, A actions and O observations. Rows go action by action."""

    actions: tuple[str, ...]
    observations: tuple[str, ...]
    start: sparse.csr_array  # [1, S]
    transitions: sparse.csr_array  # [A * S, S]
    emissions: sparse.csr_array  # [A * S, O], by the state that the action leads to
    rewards: Callable[[np.ndarray], np.ndarray]  # at flat cells [Q] of an array [A, S, S, O]
    visible: np.ndarray  # [S] int: a number for the part of each state that is always seen
    discount: float | None  # as the file gives it
    name_states: Callable[[np.ndarray], Sequence[str]]


def distributions(table: Table, bad_row: Callable[[int, float], InputError]) -> sparse.csr_array:
    """The rows of a table's last axis, scaled to sum to 1 where they are off by rounding.

    `bad_row(row, sum)` is the error for any other row.
    """
    width, height = table.shape[-1], math.prod(table.shape[:-1])
    cells, values = table.nonzero()
    rows, columns = np.divmod(cells, width)
    sums = np.bincount(rows, values, height)
    error = np.abs(sums - 1)
    wrong = error > ALWAYS_ROUNDING + _SLACK
    if wrong.any():
        wrong &= (error > NEVER_ROUNDING + _SLACK) | (error > _rounding(rows, values, height))
    if wrong.any():
        raise bad_row(int(wrong.argmax()), sums[wrong.argmax()])
    return sparse.csr_array((values / sums[rows], (rows, columns)), shape=(height, width))


def _rounding(rows: np.ndarray, values: np.ndarray, height: int) -> np.ndarray:
    """[rows]: the most that rounding to each row's decimals, 2 or more, can have moved its sum."""
    unit = np.zeros(height)
    for decimals in range(8, 1, -1):
        finer = np.bincount(rows, np.round(values, decimals) != values, height)
        unit[finer == 0] = 10.0**-decimals
    return np.bincount(rows, minlength=height) * unit / 2 - _SLACK
