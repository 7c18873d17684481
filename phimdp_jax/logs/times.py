"""The order in time of a column's cells: numbers, durations, dates and times of day."""

import contextlib
import datetime
import functools
import re
from typing import Any

import numpy as np

from phimdp_jax.logs.decimals import is_number, read_numbers
from phimdp_jax.logs.labels import is_missing, label
from phimdp_jax.logs.table import Column, Table
from phimdp_jax.support.errors import InputError

_SECONDS = r"[0-9]+(?:[.,][0-9]+)?"
_CLOCK = re.compile(
    rf"(?:(?P<d>-?[0-9]+) days?,? \+?)?(?P<h>[0-9]+):(?P<m>[0-9]{{2}})(?::(?P<s>{_SECONDS}))?"
)
_ISO_DURATION = re.compile(
    rf"P(?=.*[0-9])(?:(?P<d>[0-9]+)D)?(?:T(?:(?P<h>[0-9]+)H)?(?:(?P<m>[0-9]+)M)?"
    rf"(?:(?P<s>{_SECONDS})S)?)?"
)
_UNITS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}
_NUMERIC_DATE = re.compile(r"([0-9]{1,4})([./-])([0-9]{1,2})\2([0-9]{1,4})(?:[,T ]+(.*))?")
_NAMED_MONTH = re.compile(r"(?=.*[0-9])(?=.*\b[A-Za-z]{3}).{6,60}")
DAY_FIRST, MONTH_FIRST = "day first", "month first"


def time_ranks(column: Column, table: Table, decimal: str | None) -> dict[str, np.ndarray]:
    """[N] int, equal for equal times and larger for later ones, by each way to read the dates."""
    for row in np.flatnonzero(column.test(is_missing))[:1]:
        raise InputError(f"{table.where(row)}: the time is missing")
    if all(re.fullmatch(r"-?[0-9]{1,30}", label(cell)) for cell in column.values):
        return {"": _ranks(column.map(lambda cell: int(label(cell))))}  # nanoseconds fit no float
    if is_number(column.cell(0)):
        numbers = read_numbers(column, "the time", table, decimal)
        return {"": np.unique(numbers, return_inverse=True)[1]}
    # With points between its numbers, a date has its day first wherever that is written.
    date = _NUMERIC_DATE.fullmatch(label(column.cell(0)))
    is_open = date and len(date[1]) <= 2 and date[2] != "."
    found, faults = dict[str, np.ndarray](), []
    for way in (DAY_FIRST, MONTH_FIRST) if is_open else (DAY_FIRST,):
        times = column.map(functools.partial(_moment, way=way))
        kind = _kind(times.cell(0))
        wrong = np.flatnonzero(times.test(lambda t, kind=kind: t is None or _kind(t) != kind))  # type: ignore[misc]
        faults += wrong[:1].tolist()
        found |= {} if len(wrong) else {way: _ranks(times)}
    if not found:
        raise InputError(
            f"{table.where(row := max(faults))}: the time {label(column.cell(row))[:40]!r} cannot "
            "be put in order. Write all times as numbers, or all like 2024-01-31 13:05:00"
        )
    return found


def _ranks(times: Column) -> np.ndarray:
    return np.unique(np.array(times.values, object), return_inverse=True)[1][times.codes]


def _moment(cell: Any, way: str) -> Any:
    """A `datetime`, a number of seconds, a time of day in a zone, or None."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = label(cell)
    if span := _CLOCK.fullmatch(text) or _ISO_DURATION.fullmatch(text):
        return sum(n * float((span[unit] or "0").replace(",", ".")) for unit, n in _UNITS.items())
    for kind in (datetime.datetime, datetime.time):
        with contextlib.suppress(ValueError):
            return kind.fromisoformat(text)
    with contextlib.suppress(ValueError, OverflowError):
        if date := _NUMERIC_DATE.fullmatch(text):
            return datetime.datetime.combine(_day(date, way), _time_of_day(date[5] or "0:00"))
        return _in_words(text) if _NAMED_MONTH.fullmatch(text) else _time_of_day(text)
    return None


def _day(date: re.Match[str], way: str) -> datetime.date:
    first, second, third = (int(date[group]) for group in (1, 3, 4))
    if len(date[1]) > 2:
        return datetime.date(first, second, third)
    year = third if len(date[4]) > 2 else datetime.datetime.strptime(date[4], "%y").year
    return datetime.date(year, *((second, first) if way == DAY_FIRST else (first, second)))


@functools.lru_cache(100_000)
def _time_of_day(text: str) -> datetime.time:
    from dateutil import parser

    if not re.fullmatch(
        r"[0-9]{1,2}(:[0-9:.,]+ ?([ap]m)?| ?[ap]m) ?(z|utc|[-+][0-9:]+)?", text.lower()
    ):
        raise ValueError(text)
    return parser.parse(text).timetz()


def _in_words(text: str) -> datetime.datetime | None:
    """None if the year, the month or the day is left out."""
    from dateutil import parser

    one, other = (parser.parse(text, default=datetime.datetime(2000 + n, n, n)) for n in (4, 8))
    return one if one == other else None


def _kind(time: Any) -> tuple[type, bool]:
    """Times of one kind can be compared."""
    return type(time), getattr(time, "tzinfo", None) is None
