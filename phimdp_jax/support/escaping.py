"""Keeps users' text from being taken for formulas or terminal commands."""

import re

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def quoted(label: str) -> str:
    """A label, in quotes unless it is one word, so that it cannot pass for part of a rule."""
    return label if re.fullmatch(r"[\w.+-]+", label) else in_quotes(label)


def in_quotes(label: str) -> str:
    return '"' + printable(label.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _needs_quote(text: str) -> bool:
    if not text.lstrip("'").startswith(_FORMULA_STARTS):
        return False
    return not text.lstrip("'")[1:].replace(".", "", 1).isdecimal()  # -1.5 is only a number


def csv_cell(text: str) -> str:
    """`text` behind a quote if a spreadsheet would run it as a formula."""
    return f"'{text}" if _needs_quote(text) else text


def from_csv_cell(cell: str) -> str:
    """Undo `csv_cell`."""
    return cell[1:] if cell.startswith("'") and _needs_quote(cell) else cell
