"""A number as a logger or a spreadsheet writes it: `1.250,5`, `(5.00)`, `$3`, `24 °C`, `inf`."""

import numbers
import re
from typing import Any, NamedTuple

_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_SPELLINGS |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF08, 0xFF1A)}  # as typed in East Asia
_CURRENCY = re.compile(r" ?([$€£¥₹]) ?")
_GROUPS = {".": ", '", ",": ". '"}  # by decimal mark: what may stand between the thousands


def _digits(mark: str) -> str:
    whole = rf"[0-9]++|[1-9][0-9]{{0,2}}(?:[{_GROUPS[mark]}][0-9]{{3}})++"
    finite = rf"(?:(?:{whole})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?"
    return rf"[+-]?(?:{finite}|(?i:inf(?:inity)?)$)"


# Its only digits are powers, so `12h30` and `10Mar24` have none. Nor does the time `1 PM`.
_UNIT = r"(?!(?i:[ap]m)$)(?:[%‰°℃℉/·]|[^\W\d_][23]?| (?=[^\W\d])){0,12}"
_NUMERAL = re.compile(rf"({_digits('.')}|{_digits(',')}) *+({_UNIT})")
_FITS = {mark: re.compile(_digits(mark)).fullmatch for mark in _GROUPS}
_TO_PYTHON = {mark: str.maketrans(mark, ".", groups) for mark, groups in _GROUPS.items()}


class Numeral(NamedTuple):
    digits: str  # with their sign, and with whichever marks they had
    unit: str
    currency: str

    def value(self, mark: str) -> float | None:
        """None if it cannot have this decimal mark."""
        return float(self.digits.translate(_TO_PYTHON[mark])) if _FITS[mark](self.digits) else None


def numeral(cell: str) -> Numeral | None:
    text, currency = cell.strip().translate(_SPELLINGS), ""
    if sign := _CURRENCY.search(text):
        text, currency = text.replace(sign[0], "", 1), sign[1]
    if text[:1] + text[-1:] == "()":  # accountants write (5.00) or 5.00- for -5.00
        text = f"-{text[1:-1].strip()}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    found = _NUMERAL.fullmatch(text)
    return Numeral(found[1], found[2], currency) if found else None


def unit_of(cell: Any) -> str | None:
    """Empty for a plain number, and None for a cell that is no number."""
    if isinstance(cell, str):
        return found.unit if (found := numeral(cell)) else None
    return "" if isinstance(cell, numbers.Number) else None


def is_number(cell: Any) -> bool:
    return unit_of(cell) is not None


def is_plain_number(cell: Any) -> bool:
    return unit_of(cell) == ""
