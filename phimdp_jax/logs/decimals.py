"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Callable, Sequence

from phimdp_jax.support.errors import InputError

MARKS = {".": "point", ",": "comma"}
_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"[0-9]++|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})++"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?"
    )


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def _read(text: str, mark: str) -> float | None:
    return float(text.translate(_TO_PYTHON[mark])) if _PATTERNS[mark].fullmatch(text) else None


def read_numbers(
    cells: Sequence[str], delimiter: str, mark: str | None, name: Callable[[int], str]
) -> list[float]:
    """Read a column under one decimal `mark`, or if that is None, the one that its cells allow.

    `name(index)` starts an error about a cell.
    """
    if mark is not None and mark not in MARKS:
        raise InputError(f"the decimal mark should be '.' or ',', not {mark!r}")
    texts = [cell.strip().translate(_SPELLINGS) for cell in cells]
    readings: dict[str, list[float]] = {m: [] for m in ([mark] if mark else MARKS)}
    for index, text in enumerate(texts):
        values = {m: value for m in readings if (value := _read(text, m)) is not None}
        if not values:
            raise InputError(f"{name(index)} {_fault(text, list(readings))}")
        readings = {m: readings[m] for m in values}
        for m, value in values.items():
            readings[m].append(value)
    if len(readings) == 1:
        return readings.popitem()[1]
    usual = "," if delimiter == ";" else "."
    for index, (with_point, with_comma) in enumerate(zip(*readings.values(), strict=True)):
        if with_point != with_comma and usual not in texts[index]:
            raise InputError(
                f"{name(index)} {texts[index]!r} could be {with_point:g} or {with_comma:g}; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
    return readings[usual]


def _fault(text: str, marks: list[str]) -> str:
    if not text:
        return "is empty"
    if any(_read(text, mark) is not None for mark in MARKS):
        return f"{text[:40]!r} does not fit this column's decimal {MARKS[marks[0]]}"
    return f"{text[:40]!r} is not a finite number"
