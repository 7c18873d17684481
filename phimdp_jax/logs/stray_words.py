"""Observation columns in which numbers and words are mixed, as where a gauge wrote `ERR`."""

import numpy as np

from phimdp_jax.controllers.wording import counted
from phimdp_jax.logs.decimals import Numbers, in_usual_unit, read_numbers, refuse_other_units
from phimdp_jax.logs.labels import is_missing, label
from phimdp_jax.logs.numerals import is_number, is_plain_number
from phimdp_jax.logs.table import Column, Table

MAX_LEVELS = 32  # more than any rating scale has, so more fractions than this are measurements
STRAY = 0.1  # of a column's cells: words that are commoner may be levels, as J is among cards
FEW_CODES = 4  # so few cells like 2D, 3D or 4G are names, and as labels they lose nothing


def numbers_among_words(
    column: Column, table: Table, mark: str | None, most: int = MAX_LEVELS, fewest: int = 0
) -> Numbers | None:
    """With NaN for its words. None if it holds labels, or under `fewest` different numbers.

    Among over `most` different numbers, words may fill any share of the rows.
    """
    numeric, unit = in_usual_unit(column)
    words, levels = _words(column, numeric), column.distinct(numeric)
    are_codes = unit[:1].isalpha() and levels <= FEW_CODES
    are_rare = words.sum() <= STRAY * (words | numeric).sum()
    if are_codes or levels < fewest or not (are_rare or levels > max(most, column.distinct(words))):
        return None
    return read_numbers(column.only(numeric), "the observation", table, mark)


def about_words(column: Column, numbers: Numbers, table: Table) -> list[str]:
    """For a column that is read as these `numbers`: their notes, and one on its words."""
    numeric = ~np.isnan(numbers.values)
    words = _words(column, numeric)
    if column.distinct(numeric) > MAX_LEVELS:  # 5 kW among watts is no failed reading
        refuse_other_units(column, column.only(words).test(is_number), table)
    return numbers.notes + [
        f"Read as missing: {counted(int(words.sum()), 'cell')} of {column.name!r} with no number "
        f"like the rest; the first is {label(column.cell(row))!r:.40} at {table.where(row)}."
        for row in np.flatnonzero(words)[:1]
    ]


def about_labels(column: Column, table: Table) -> list[str]:
    """For a column that is read as labels: a note, if it looks like numbers that have a flaw."""
    filled = ~column.test(is_missing)
    if 2 * column.test(is_number).sum() <= filled.sum():
        return []
    return [
        f"{column.name!r} is mostly numbers, but was read as labels, with "
        f"{label(column.cell(row))!r:.40} at {table.where(row)} as one of them."
        for row in np.flatnonzero(filled & ~column.test(is_plain_number))[:1]
    ]


def _words(column: Column, numeric: np.ndarray) -> np.ndarray:
    return ~numeric & ~column.test(is_missing)
