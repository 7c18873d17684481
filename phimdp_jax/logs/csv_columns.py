"""Named columns of a CSV file, wherever its header is and whatever separates its cells."""

import array
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_STEPS

DELIMITERS = ",;\t|"
HEADER_ROWS = 50  # the header is looked for among this many


class Column(NamedTuple):
    """N cells, of which row t holds `values[codes[t]]`. Values are in order of first appearance."""

    codes: np.ndarray  # [N] int
    values: list[Any]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


class CsvColumns(NamedTuple):
    columns: dict[str, Column]
    lines: Sequence[int]  # [N]: where each row starts
    delimiter: str


def plain_name(name: Any) -> str:
    """A column's name without its case, spaces and punctuation."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\W_]+", "", text) or text.strip()


def match_names(header: Sequence[Any], names: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """For each role, the places in `header` of the first of its `names` that is there at all."""
    plain, found = list(map(plain_name, header)), {}
    for role, choices in names.items():
        for choice in reversed(choices):
            if places := [at for at, name in enumerate(plain) if name == plain_name(choice)]:
                found[role] = places
    return found


def find_columns(
    header: Sequence[Any], names: Mapping[str, Sequence[str]], required: Collection[str]
) -> dict[str, int]:
    """The place in `header` of each role that has one."""
    found = match_names(header, names)
    for role in required:
        if role not in found:
            shown = ", ".join(repr(str(name)[:40]) for name in header[:20])
            raise InputError(
                f"no column is called {names[role][0]!r}; the columns are {shown}. Name the "
                f"{role} column with --{role.replace('_', '-')} (in Python, with `columns`)"
            )
    for role, places in found.items():
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are called {str(header[places[0]])!r}")
        if any(places == found[other] for other in required if other != role):
            raise InputError(f"the column {str(header[places[0]])!r} is given two meanings")
    return {role: places[0] for role, places in found.items()}


def read_columns(
    text: str, names: Mapping[str, Sequence[str]], required: Collection[str]
) -> CsvColumns:
    """The columns of the roles in `names`. Rows above the header, and blank rows, are left out."""
    stream = io.StringIO(text)
    delimiter, header, header_line = _find_header(stream, names)
    try:
        places = find_columns(header, names, required)
    except InputError as error:
        raise InputError(f"line {header_line}: {error}") from None
    width = max(at for at, name in enumerate(header) if name.strip()) + 1
    stream.seek(0)
    body = itertools.islice(stream, header_line, None)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    growing: list[tuple[int, dict[str, int], array.array[int]]]
    growing = [(place, {}, array.array("i")) for place in places.values()]
    lines, line = array.array("i"), header_line + 1
    try:
        for row in reader:
            if "".join(row).strip():
                if len(row) != width:
                    _fit_to_width(row, width, line)
                if len(lines) == MAX_STEPS:
                    raise InputError(f"line {line}: too many rows: the limit is {MAX_STEPS:,}")
                for place, seen, codes in growing:
                    codes.append(seen.setdefault(row[place], len(seen)))
                lines.append(line)
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV ({error}); check its quotes") from None
    if not lines:
        raise InputError(f"line {header_line}: the log is empty: no row follows the header")
    columns = [Column(np.frombuffer(codes, np.intc), list(seen)) for _, seen, codes in growing]
    return CsvColumns(dict(zip(places, columns, strict=True)), lines, delimiter)


def _fit_to_width(row: list[str], width: int, line: int) -> None:
    if "".join(row[width:]).strip():
        raise InputError(
            f"line {line}: {len(row)} cells under a header of {width}. Put quotes around a label "
            "or a decimal comma that holds the separator"
        )
    row.extend([""] * (width - len(row)))


def _find_header(
    stream: io.StringIO, names: Mapping[str, Sequence[str]]
) -> tuple[str, list[str], int]:
    """The delimiter, cells and last line of the first row that names the most roles."""
    best, best_score = None, (0, 0, 0)
    for delimiter in DELIMITERS:
        stream.seek(0)
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        rows = (row for row in reader if "".join(row).strip())
        try:
            for row in itertools.islice(rows, HEADER_ROWS):
                # With no name in common, the widest early row is the one to show in the error.
                score = (len(match_names(row, names)), min(len(row), 3), -reader.line_num)
                if score > best_score:
                    best, best_score = (delimiter, row, reader.line_num), score
        except csv.Error as error:
            if best is None and delimiter == DELIMITERS[-1]:
                raise InputError(f"line {reader.line_num}: not valid CSV ({error})") from None
    if best is None:
        raise InputError("line 1: the log is empty: it has no header and no rows")
    return best
