"""Turns cells into labels, and columns of labels into an alphabet."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.logs.cells import Struct, up_to_last_key
from phimdp_jax.logs.table import Column, Where
from phimdp_jax.support.errors import InputError

# As R, pandas, databases and spreadsheets write it. "None" is left out: it is a common action.
MISSING = frozenset(("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>", "#N/A"))
UNKNOWN = "NA"  # in a label, for a null in an array
LONGEST_CODE = 2  # letters: a column with a longer label holds words
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
_NEEDS_QUOTES = re.compile(r""" |^['"]""")


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip() in MISSING)


def label(cell: Any) -> str:
    """The text of a cell, without outer spaces and in one form of Unicode."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    if isinstance(cell, tuple):
        return _joined([label(item) or UNKNOWN for item in cell]) if cell else "()"
    if isinstance(cell, Struct):
        return _joined([f"{key}={_quoted(label(item))}" for key, item in cell.items], quoting=False)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _joined(parts: Sequence[str], quoting: bool = True) -> str:
    return f"({' '.join(map(_quoted, parts) if quoting else parts)})"


def _quoted(text: str) -> str:
    """Without quotes, "a b" beside "c" would be the same label as "a" beside "b c"."""
    return repr(text) if _NEEDS_QUOTES.search(text) else text


def _of_parts(columns: Sequence[Column], texts: Sequence[str]) -> str:
    """One label, as an environment with such a space has it. It is empty if a whole cell is."""
    shown = list[str]()
    pairs = zip(columns, texts, strict=True)
    for _, group in itertools.groupby(pairs, lambda pair: pair[0].path[:1] or id(pair[0])):
        size = len(shown)
        for path, array in itertools.groupby(group, lambda pair: up_to_last_key(pair[0].path[1:])):
            own = [text for _, text in array]
            keys = ".".join(key for key in path if isinstance(key, str))
            first, *others = (_quoted(text or UNKNOWN) for text in own)
            shown += [f"{keys}={first}" if keys else first, *others] if any(own) else []
        if len(shown) == size:
            return ""
    return shown[0] if len(shown) == 1 else _joined(shown, quoting=False)


def joint_codes(columns: Sequence[Column]) -> np.ndarray:
    """[N] int: a number from 0 for each combination of cells."""
    codes = columns[0].codes
    for column in columns[1:]:
        pairs = codes.astype(np.int64) * len(column.values) + column.codes
        codes = np.unique(pairs, return_inverse=True)[1]
    return codes


def combine(columns: Sequence[Column], known: Sequence[str] = ()) -> Column:
    """One column of labels, which is empty where any cell is. `known` labels stay as they are."""
    exact = {label(text): text for text in known} | {text: text for text in known}
    if len(columns) == 1 and not columns[0].is_keyed:
        return columns[0].map(lambda cell: exact.get(cell) or exact.get(text := label(cell), text))
    parts = [column.map(label) for column in columns]
    _, rows, codes = np.unique(joint_codes(parts), return_index=True, return_inverse=True)
    values = [_of_parts(parts, [part.cell(row) for part in parts]) for row in rows]
    return Column(" and ".join(part.name for part in parts), codes, values).map(str)


def alphabet(
    column: Column, rows: np.ndarray, known: Sequence[str], what: str, limit: int, where: Where
) -> tuple[tuple[str, ...], np.ndarray]:
    """The `known` labels and then the others in `rows` [N] bool; and each row's index, or -1."""
    used, firsts = np.unique(column.codes[rows], return_index=True)
    old, new = {*known, ""}, []
    for code in used[np.argsort(firsts)]:
        if column.values[code] not in old:
            new.append(column.values[code])
        if len(known) + len(new) > limit:
            advice = "group them" if what == "action" else "use fewer columns, or fewer --bins"
            raise InputError(
                f"{where(column.first_row(code))}: too many different {what}s: the limit is "
                f"{limit:,}. Each is a label of its own, so {advice}"
            )
    labels = (*known, *sorted(new, key=natural_order))
    index = {text: at for at, text in enumerate(labels)}
    return labels, np.array([index.get(text, -1) for text in column.values], np.int32)[column.codes]


def natural_order(text: str) -> Any:
    """Numbers and bins by their value, and `s2` before `s10`."""
    if number := re.fullmatch(rf"(<|>=)?({_NUMBER})(\.\.{_NUMBER})?", text):
        return 0, float(number[2]), number[1] != "<", text
    return 1, re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), text), text


def in_one_case(columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """With `on`, `On` and `ON` all spelled in the way that is commonest; and notes."""
    changed, notes = [], []
    for column in columns:
        if spellings := _usual_spellings(column):
            cell, usual = next(iter(spellings.items()))
            notes.append(
                f"In {column.name!r}, labels that differ only in case were read as one, such as "
                f"{label(cell)!r:.40} as {usual!r:.40}."
            )
            column = column.map(lambda cell, known=spellings: known.get(cell, cell))  # type: ignore[misc]
        changed.append(column)
    return changed, notes


def _usual_spellings(column: Column) -> dict[str, str]:
    """For the cells that have another. Codes such as `a` and `A`, or `Bb` and `BB`, have none."""
    words = {
        code: text
        for code, cell in enumerate(column.values)
        if isinstance(cell, str) and not is_missing(cell) and len(text := label(cell)) > 1
        if text in (text.lower(), text.upper(), text.title(), text.capitalize())
    }
    if all(len(text) <= LONGEST_CODE for text in words.values()):
        return {}
    counts = np.bincount(column.codes, minlength=len(column.values))
    usual, changes = dict[str, str](), dict[str, str]()
    for code in sorted(words, key=lambda code: -counts[code]):
        if (spelling := usual.setdefault(words[code].lower(), words[code])) != words[code]:
            changes[column.values[code]] = spelling
    return changes


def near_duplicates(labels: Sequence[str]) -> list[str]:
    """A note on labels that may be one label, typed in two ways."""
    spellings: dict[str, str] = {}
    for text in labels:
        loose = unicodedata.normalize("NFKC", text).casefold().removesuffix(".0").rstrip(".")
        if (other := spellings.setdefault(loose, text)) != text:
            return [f"{other!r} and {text!r} count as different labels."]
    return []
