"""Rows below the header that are no steps: units, and the header again where files were joined."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phimdp_jax.logs.labels import is_missing
from phimdp_jax.logs.numerals import is_number, is_plain_number
from phimdp_jax.logs.roles import AMOUNTS, TERM, plain_name
from phimdp_jax.logs.table import SAMPLE, Column, NoRows, Table, left_out

MOST_UNIT_ROWS = 3  # loggers write up to a description, a unit and a kind of sampling


def without_headings(table: Table) -> Table:
    columns = [column for parts in table.columns.values() for column in parts]
    amount = next(table.columns[x][0] for x in (*AMOUNTS, TERM, "action") if x in table.columns)
    # A number for a name, as with --no-header, could well be a reward.
    again = amount.test(_is_name_of(amount)) & (not is_number(amount.name))
    for column in columns if again.any() else ():
        again &= column.test(_is_name_of(column))
    units = _unit_rows(columns, table.columns["action"], again)
    kept = np.flatnonzero(~again & ~units)
    if len(kept) == len(again):
        return table
    if not len(kept):
        raise NoRows("the log is empty: no step follows the header")
    notes = left_out(units, "of units below the header", table)
    notes += left_out(again, "with the header again", table)
    return table._replace(
        columns={role: [c.take(kept) for c in parts] for role, parts in table.columns.items()},
        where=lambda row: table.where(kept[row]),
        notes=(*table.notes, *notes),
    )


def _is_name_of(column: Column) -> Callable[[Any], bool]:
    name = plain_name(column.name)
    # A file that was appended whole brings its byte-order mark along, in front of any quotes.
    return lambda cell: isinstance(cell, str) and plain_name(cell.lstrip("\ufeff")) == name


def _unit_rows(columns: list[Column], actions: list[Column], again: np.ndarray) -> np.ndarray:
    """[N] bool. They follow a header, and have no number, but a word where numbers belong."""
    units = np.zeros_like(again)
    for start in (0, *np.flatnonzero(again) + 1):
        for row in range(start, min(start + MOST_UNIT_ROWS, len(again))):
            if again[row] or any(is_plain_number(column.cell(row)) for column in columns):
                break
            if not any(_is_word_among_numbers(column, row) for column in columns):
                break
            units[row] = True
    if units.any():  # an action that steps take too marks a step, whose numbers are at fault
        taken = [np.isin(c.codes, c.codes[~units]) & ~c.test(is_missing) for c in actions]
        units &= ~np.all(taken, axis=0)
    return units


def _is_word_among_numbers(column: Column, row: int) -> bool:
    if is_missing(column.cell(row)) or is_number(column.cell(row)):
        return False
    cells = [column.values[code] for code in column.codes[:SAMPLE]]
    return 2 * sum(map(is_number, cells)) >= sum(not is_missing(cell) for cell in cells)
