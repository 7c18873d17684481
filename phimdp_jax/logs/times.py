"""The order in time of a column's cells: numbers, durations, dates and times of day."""

import contextlib
import datetime
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.logs.decimals import read_numbers
from phimdp_jax.logs.labels import is_missing, label
from phimdp_jax.logs.numerals import unit_of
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
# In GMT+0200 the sign is that of ISO 8601, and dateutil would reverse it. JavaScript adds a name.
_OFFSET_FROM_UTC = re.compile(r" ?(?:GMT|UTC)([+-][0-9:]+)(?: \(.*\))?")
_EXCEL_DAY_0 = datetime.datetime(1899, 12, 31)


class Times(NamedTuple):
    ranks: np.ndarray  # [N] int: equal for equal times, and larger for later ones
    amounts: np.ndarray  # [N] float64: since the earliest
    are_seconds: bool  # or else they are in a unit of their own


def read_times(column: Column, table: Table, decimal: str | None) -> dict[str, Times]:
    """By each way to read the dates."""
    for row in np.flatnonzero(column.test(is_missing))[:1]:
        raise InputError(f"{table.where(row)}: the time is missing")
    if all(re.fullmatch(r"-?[0-9]{1,30}", label(cell)) for cell in column.values):
        return {"": _times(column.map(lambda cell: int(label(cell))))}  # nanoseconds fit no float
    unit = unit_of(column.cell(0))
    if unit == "" or (unit and all(unit_of(cell) in (unit, "") for cell in column.values)):
        numbers = read_numbers(column, "the time", table, decimal).values
        for row in np.flatnonzero(np.isinf(numbers))[:1]:
            raise InputError(f"{table.where(row)}: the time is not a finite number")
        ranks = np.unique(numbers, return_inverse=True)[1]
        return {"": Times(ranks, numbers - numbers.min(), are_seconds=False)}
    # With points between its numbers, a date has its day first wherever that is written.
    date = _NUMERIC_DATE.fullmatch(label(column.cell(0)))
    is_open = date and len(date[1]) <= 2 and date[2] != "."
    found, faults = dict[str, Times](), []
    for way in (DAY_FIRST, MONTH_FIRST) if is_open else (DAY_FIRST,):
        times = column.map(functools.partial(_moment, way=way))
        kind = _kind(times.cell(0))
        wrong = np.flatnonzero(times.test(lambda t, kind=kind: t is None or _kind(t) != kind))  # type: ignore[misc]
        faults += wrong[:1].tolist()
        found |= {} if len(wrong) else {way: _times(times)}
    if not found:
        raise InputError(
            f"{table.where(row := max(faults))}: the time {label(column.cell(row))[:40]!r} cannot "
            "be put in order. Write all times as numbers, or all like 2024-01-31 13:05:00"
        )
    return found


def _times(moments: Column) -> Times:
    distinct, ranks = np.unique(np.array(moments.values, object), return_inverse=True)
    if isinstance(distinct[0], datetime.time):  # these cannot be subtracted without a day
        distinct = np.array([datetime.datetime.combine(_EXCEL_DAY_0, time) for time in distinct])
    spans = distinct - distinct[0]
    amounts = [s.total_seconds() if isinstance(s, datetime.timedelta) else s for s in spans]
    ranks = ranks[moments.codes]
    return Times(ranks, np.array(amounts, float)[ranks], not isinstance(distinct[0], int))


def _moment(cell: Any, way: str) -> Any:
    """A `datetime`, a number of seconds, a time of day in a zone, or None."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = _OFFSET_FROM_UTC.sub(r" \1", label(cell))
    if span := _CLOCK.fullmatch(text) or _ISO_DURATION.fullmatch(text):
        return sum(n * float((span[unit] or "0").replace(",", ".")) for unit, n in _UNITS.items())
    for kind in (datetime.datetime, datetime.time):
        with contextlib.suppress(ValueError):
            return _past_midnight(kind.fromisoformat(text))
    with contextlib.suppress(ValueError, OverflowError):
        if date := _NUMERIC_DATE.fullmatch(text):
            return datetime.datetime.combine(_day(date, way), _time_of_day(date[5] or "0:00"))
        return _in_words(text) if _NAMED_MONTH.fullmatch(text) else _time_of_day(text)
    return None


def _past_midnight(moment: Any) -> Any:
    """Excel has the time 25:00 as 1:00 on 1 January 1900. That becomes seconds, as 23:00 does."""
    is_excel = isinstance(moment, datetime.datetime) and moment.year == 1900 and not moment.tzinfo
    return (moment - _EXCEL_DAY_0).total_seconds() if is_excel else moment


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
