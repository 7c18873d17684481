"""A log's observation columns as raw readings, for an agent that learns its own tests."""

from collections.abc import Sequence

import numpy as np

from phimdp_jax.core.sensors import Sensors
from phimdp_jax.logs.bins import MAX_LEVELS, ROWS_A_BIN, fields_of, measurements
from phimdp_jax.logs.decimals import is_number, read_numbers
from phimdp_jax.logs.labels import is_missing, joint_codes, label
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.table import Column, Table
from phimdp_jax.support.errors import InputError

FEW_LABELS = 24  # so many combinations are learned sooner as they are than through tests


def are_readings(
    columns: Sequence[Column], rows: np.ndarray, table: Table, options: LogOptions
) -> bool:
    """Whether one holds measurements, or together they make too many labels for the `rows`."""
    for column in columns:
        numbers = measurements(column, rows, table, options)
        if numbers is not None and (len(columns) > 1 or (np.nan_to_num(numbers) % 1).any()):
            return True
    most = max(FEW_LABELS, len(table.columns["action"][0].codes) / ROWS_A_BIN)
    return len(columns) > 1 and len(np.unique(joint_codes(columns)[rows])) > most


def read_sensors(
    columns: Sequence[Column], table: Table, options: LogOptions
) -> tuple[Sensors, np.ndarray]:
    """The fields, and their readings [N, D] with NaN for what is missing."""
    fields, readings = [], []
    for column, field in zip(columns, fields_of(columns), strict=True):
        is_text = ~column.test(is_number) & ~column.test(is_missing)
        if is_text.any():
            texts = column.map(lambda cell: "" if is_missing(cell) else label(cell))
            labels = _labels(texts, is_text, table)
            indices = {text: index for index, text in enumerate(labels)}
            readings.append(np.array([indices.get(v, np.nan) for v in texts.values])[texts.codes])
        else:
            readings.append(read_numbers(column, "the observation", table, options.decimal))
            labels = ()
        fields.append(field._replace(labels=labels))
    return Sensors(tuple(fields)), np.column_stack(readings)


def _labels(texts: Column, is_text: np.ndarray, table: Table) -> tuple[str, ...]:
    """The commonest first. A stray word among measurements is refused."""
    counts = np.bincount(texts.codes, minlength=len(texts.values))
    if len(np.unique(texts.codes[~is_text])) > MAX_LEVELS:
        row = int(is_text.argmax())
        raise InputError(
            f"{table.where(row)}: {texts.cell(row)!r:.40} is not a finite number, like the rest of "
            f"{texts.name!r}. If these are labels, give --bins 0"
        )
    return tuple(filter(None, (texts.values[code] for code in np.argsort(-counts, kind="stable"))))
