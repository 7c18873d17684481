"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import numbers
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from phimdp_jax.logs.labels import is_missing
from phimdp_jax.logs.table import Column, Table
from phimdp_jax.support.errors import InputError

MARKS = {".": "point", ",": "comma"}
_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_SPELLINGS |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF08, 0xFF1A)}  # as typed in East Asia
_CURRENCY = re.compile(r" ?([$€£¥₹]) ?")


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"[0-9]++|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})++"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?"
    )


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def _normal(text: str) -> str:
    """Accountants write (5.00) or 5.00- for -5.00."""
    text = _CURRENCY.sub("", text.strip().translate(_SPELLINGS), count=1)
    if text[:1] + text[-1:] == "()":
        return f"-{text[1:-1].strip()}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def _read(text: str, mark: str) -> float | None:
    return float(text.translate(_TO_PYTHON[mark])) if _PATTERNS[mark].fullmatch(text) else None


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, numbers.Number)
    text = _normal(cell)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def read_numbers(column: Column, what: str, table: Table, mark: str | None) -> np.ndarray:
    """[rows] float64, with NaN for a missing cell. Errors call the cells `what`.

    Text is read under one decimal `mark`, or if that is None, the one that the cells allow.
    """

    def name(code: int) -> str:
        return f"{table.where(column.first_row(code))}: {what}"

    found, texts = np.full(len(column.values), np.nan), {}
    currencies = set[str]()
    for code, cell in enumerate(column.values):
        if isinstance(cell, str):
            if not is_missing(cell):
                texts[code] = _normal(cell)
                currencies.update(_CURRENCY.findall(cell))
                if len(currencies) > 1:
                    raise InputError(f"{name(code)} {cell!r:.40} is in a second currency")
        elif cell is not None:
            try:
                found[code] = float(cell)
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"{name(code)} {cell!r:.40} is not a number") from None
    found[list(texts)] = _read_texts(texts, mark, table.usual_decimal, name)
    return found[column.codes]


def _read_texts(
    texts: dict[int, str], mark: str | None, usual: str, name: Callable[[int], str]
) -> list[float]:
    readings: dict[str, list[float]] = {m: [] for m in ([mark] if mark else MARKS)}
    for code, text in texts.items():
        values = {m: value for m in readings if (value := _read(text, m)) is not None}
        if not values:
            raise InputError(f"{name(code)} {_fault(text, list(readings))}")
        readings = {m: readings[m] for m in values}
        for m, value in values.items():
            readings[m].append(value)
    if len(readings) == 1:
        return readings.popitem()[1]
    for (code, text), with_point, with_comma in zip(texts.items(), *readings.values(), strict=True):
        if with_point != with_comma and usual not in text:
            raise InputError(
                f"{name(code)} {text!r} could be {with_point:g} or {with_comma:g}; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
    return readings[usual]


def _fault(text: str, marks: list[str]) -> str:
    if is_number(text):
        return f"{text[:40]!r} does not fit this column's decimal {MARKS[marks[0]]}"
    return f"{text[:40]!r} is not a finite number"
