"""A column's numbers, under one unit and the decimal mark of their file."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.logs.labels import is_missing, label
from phimdp_jax.logs.numerals import Numeral, numeral, unit_of
from phimdp_jax.logs.table import SAMPLE, Column, Table
from phimdp_jax.support.errors import InputError

MARKS = {".": "point", ",": "comma"}
_IN_ANY_UNIT = frozenset(("0", "0.0", "inf", "-inf"))  # so loggers often write these without one


class Numbers(NamedTuple):
    values: np.ndarray  # [N] float64, with NaN for a missing cell
    unit: str
    notes: list[str]

    @property
    def are_whole(self) -> bool:
        return not (np.nan_to_num(self.values) % 1).any()


def with_shown_marks(table: Table) -> Table:
    """It learns the decimal marks that its columns of numbers, used or not, can only have."""
    used = [column.values[:SAMPLE] for columns in table.columns.values() for column in columns]
    shown = dict[str, str]()
    for cells in (*used, *table.samples):
        texts = [cell for cell in cells if isinstance(cell, str) and not is_missing(cell)]
        found = {text: number for text in texts if (number := numeral(text))}
        unfit = {m: [text for text, n in found.items() if n.value(m) is None] for m in MARKS}
        if 2 * len(found) > len({*texts}) and not all(unfit.values()):
            for mark, other in (".,", ",."):
                shown |= {mark: unfit[other][0].strip()} if unfit[other] else {}
    return table._replace(shown_marks=tuple(shown.items()))


def in_usual_unit(column: Column) -> tuple[np.ndarray, str]:
    """[N] bool: the rows that hold a number in the column's commonest unit; and that unit."""
    units = column.map(unit_of)
    names = {*units.values} - {None}
    if not any(names):
        return units.test(names.__contains__), ""
    is_free = column.test(lambda cell: label(cell).lower() in _IN_ANY_UNIT)
    counts = np.bincount(units.codes[~is_free], minlength=len(units.values))
    usual = max(
        (code for code, unit in enumerate(units.values) if unit is not None), key=counts.item
    )
    return is_free | (units.codes == usual), units.values[usual]


def refuse_other_units(column: Column, rows: np.ndarray, table: Table) -> None:
    for row in np.flatnonzero(rows)[:1]:
        raise InputError(
            f"{table.where(row)}: {column.cell(row)!r:.40} is not in the unit of the rest of "
            f"{column.name!r}"
        )


def read_numbers(column: Column, what: str, table: Table, mark: str | None) -> Numbers:
    """Errors call the cells `what`.

    Text is read under one decimal `mark`, or if that is None, the one that the cells allow.
    """

    def name(code: int) -> str:
        return f"{table.where(column.first_row(code))}: {what} {column.values[code]!r:.40}"

    found, texts = np.full(len(column.values), np.nan), dict[int, Numeral]()
    currencies = {""}
    for code, cell in enumerate(column.values):
        if is_missing(cell):
            continue
        if not isinstance(cell, str):
            found[code] = _stored_number(cell, code, name)
        elif (number := numeral(cell)) is None:
            raise InputError(f"{name(code)} is not a finite number")
        else:
            texts[code] = number
            currencies.add(number.currency)
            if len(currencies) > 2:
                raise InputError(f"{name(code)} is in a second currency")
    unit, notes = "", []
    if any(number.unit for number in texts.values()):
        fits, unit = in_usual_unit(column)
        refuse_other_units(column, ~fits & ~column.test(is_missing), table)
        notes.append(f"{column.name!r} was read as numbers, without their unit {unit!r}.")
    readings = _readings(texts, [mark] if mark else [*MARKS], name)
    mark, about_mark = _chosen_mark(texts, readings, table, name)
    found[[*texts]] = readings[mark]
    return Numbers(found[column.codes], unit, notes + about_mark)


def _stored_number(cell: Any, code: int, name: Callable[[int], str]) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name(code)} is not a number") from None


def _readings(
    texts: dict[int, Numeral], marks: list[str], name: Callable[[int], str]
) -> dict[str, list[float]]:
    """Their values under each of the `marks` that fits them all."""
    readings: dict[str, list[float]] = {mark: [] for mark in marks}
    for code, number in texts.items():
        values = {mark: value for mark in readings if (value := number.value(mark)) is not None}
        if not values:
            (mark,) = readings
            raise InputError(f"{name(code)} does not fit this column's decimal {MARKS[mark]}")
        readings = {mark: readings[mark] for mark in values}
        for mark, value in values.items():
            readings[mark].append(value)
    return readings


def _chosen_mark(
    texts: dict[int, Numeral],
    readings: dict[str, list[float]],
    table: Table,
    name: Callable[[int], str],
) -> tuple[str, list[str]]:
    """Where a column allows both, the other columns decide, and then the separator. Also notes."""
    if len(readings) == 1 or readings["."] == readings[","]:
        return next(iter(readings)), []
    shown, usual = dict(table.shown_marks), table.usual_decimal
    mark = next(iter(shown)) if len(shown) == 1 else usual
    for at, (code, number) in enumerate(texts.items()):
        with_point, with_comma = readings["."][at], readings[","][at]
        is_plain = mark == usual and mark in number.digits and len(shown) < 2
        if with_point == with_comma or is_plain:
            continue
        if mark not in number.digits and len(shown) != 1:
            raise InputError(
                f"{name(code)} could be {with_point:g} or {with_comma:g}; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
        return mark, [
            f"At {name(code)} was read as {readings[mark][at]:g}, with the decimal {MARKS[mark]} "
            f"of {shown[mark]!r:.40}. --decimal gives the mark."
        ]
    return mark, []
