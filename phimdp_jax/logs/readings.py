"""A log's observation columns as raw readings, for an agent that learns its own tests."""

from collections.abc import Sequence

import numpy as np

from phimdp_jax.core.sensors import Sensors
from phimdp_jax.logs.bins import ROWS_A_BIN, fields_of, measurements
from phimdp_jax.logs.labels import is_missing, joint_codes, label, near_duplicates
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.stray_words import about_labels, about_words, numbers_among_words
from phimdp_jax.logs.table import Column, Table

FEW_LABELS = 24  # so many combinations are learned sooner as they are than through tests


def are_readings(
    columns: Sequence[Column], rows: np.ndarray, table: Table, options: LogOptions
) -> bool:
    """Whether one holds measurements, or together they make too many labels for the `rows`."""
    for column in columns:
        numbers = measurements(column, rows, table, options)
        if numbers is not None and (len(columns) > 1 or not numbers.are_whole):
            return True
    most = max(FEW_LABELS, len(table.columns["action"][0].codes) / ROWS_A_BIN)
    return len(columns) > 1 and len(np.unique(joint_codes(columns)[rows])) > most


def read_sensors(
    columns: Sequence[Column], table: Table, options: LogOptions
) -> tuple[Sensors, np.ndarray, list[str]]:
    """The fields, their readings [N, D] with NaN for what is missing, and notes."""
    fields, readings, notes = [], [], []
    for column, field in zip(columns, fields_of(columns), strict=True):
        if (numbers := numbers_among_words(column, table, options.decimal)) is None:
            texts = column.map(lambda cell: "" if is_missing(cell) else label(cell))
            labels = _commonest_first(texts)
            indices = {text: index for index, text in enumerate(labels)}
            readings.append(np.array([indices.get(v, np.nan) for v in texts.values])[texts.codes])
            notes += about_labels(column, table) + near_duplicates(labels)
        else:
            labels = ()
            readings.append(numbers.values)
            notes += about_words(column, numbers, table)
        fields.append(field._replace(labels=labels))
    return Sensors(tuple(fields)), np.column_stack(readings), notes


def _commonest_first(texts: Column) -> tuple[str, ...]:
    counts = np.bincount(texts.codes, minlength=len(texts.values))
    return tuple(filter(None, (texts.values[code] for code in np.argsort(-counts, kind="stable"))))
