"""A log's action columns as numbers."""

from collections.abc import Sequence

import numpy as np

from phimdp_jax.core.spec import Output
from phimdp_jax.logs.decimals import read_numbers
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.table import Column, Table
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_OUTPUTS, MAX_WHOLE_OUTPUT


def read_outputs(
    table: Table, rows: np.ndarray, options: LogOptions
) -> tuple[np.ndarray, list[str]]:
    """[N, K], with NaN for what is missing or is not among the `rows`; and notes."""
    if len(columns := table.columns["action"]) > MAX_OUTPUTS:
        raise InputError(f"an action has {len(columns):,} numbers; the limit is {MAX_OUTPUTS}")
    read = [read_numbers(x.only(rows), "the output", table, options.decimal) for x in columns]
    numbers = np.column_stack([each.values for each in read])
    for row in np.flatnonzero(np.isinf(numbers).any(1))[:1]:
        raise InputError(f"{table.where(row)}: the output should be a finite number")
    return numbers, [note for each in read for note in each.notes]


def outputs_of(columns: Sequence[Column], numbers: np.ndarray) -> tuple[Output, ...]:
    """Each is bounded by the least and the most of its `numbers` [N, K]."""
    are_whole = ((numbers % 1 == 0) & (np.abs(numbers) <= MAX_WHOLE_OUTPUT)).all(0)
    about = (each.tolist() for each in (numbers.min(0), numbers.max(0), are_whole))
    return tuple(map(Output, (column.name.strip() for column in columns), *about))
