"""A table of text, wherever its header is and whatever separates its cells."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from phimdp_jax.logs.roles import Roles
from phimdp_jax.logs.table import HEADER_ROWS, NoRows, Table, numbered_header, table_of_rows
from phimdp_jax.support.errors import InputError

DELIMITERS = ",;\t| "


class _Header(NamedTuple):
    cells: list[str]
    delimiter: str
    line: int  # its last one


def read_csv(text: str, roles: Roles) -> Table:
    """Rows above the header, and blank rows, are left out."""
    stream = io.StringIO(text)
    header = _find_header(stream, roles) if roles.has_header else _numbered(stream)
    try:
        places = roles.find(header.cells)
    except InputError as error:
        raise InputError(f"line {header.line or 1}: {error}") from None
    table = table_of_rows([*map(str.strip, header.cells)], places, _rows(stream, header), "line")
    return table._replace(usual_decimal="," if header.delimiter == ";" else ".")


def _rows(stream: io.StringIO, header: _Header) -> Iterator[tuple[int, list[str]]]:
    width = max(at for at, name in enumerate(header.cells) if name.strip()) + 1
    stream.seek(0)
    body = itertools.islice(stream, header.line, None)
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line, is_empty = header.line + 1, True
    try:
        for row in reader:
            if "".join(row).strip():
                if len(row) != width or not row[-1]:
                    _fit_to_width(row, width, header.delimiter, line)
                is_empty = False
                yield line, row
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV ({error}); check its quotes") from None
    if is_empty:
        raise NoRows(f"line {header.line}: the log is empty: no row follows the header")


def _fit_to_width(row: list[str], width: int, delimiter: str, line: int) -> None:
    if "".join(row[width:]).strip():
        raise InputError(
            f"line {line}: {len(row)} cells under a header of {width}. Put quotes around a label "
            "or a decimal comma that holds the separator"
        )
    row.extend([""] * (width - len(row)))
    if delimiter == " " and not row[width - 1]:
        raise InputError(
            f"line {line}: fewer cells than the header's {width}, and spaces do not show which "
            "is missing. Write NA in its place"
        )


def _numbered(stream: io.StringIO) -> _Header:
    """For a file with no header. Commas and spaces come last, as they also stand inside cells."""
    widths = {}
    for delimiter in "\t;|, ":
        stream.seek(0)
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            rows = itertools.islice((row for row in reader if "".join(row).strip()), HEADER_ROWS)
            widths[delimiter] = [*map(len, rows)]
    if not any(widths.values()):
        raise NoRows("line 1: the log is empty")
    delimiter = max(widths, key=lambda each: min(widths[each], default=0) > 1)
    return _Header(numbered_header(max(widths[delimiter])), delimiter, 0)


def _find_header(stream: io.StringIO, roles: Roles) -> _Header:
    """The first of the rows that name the most columns."""
    best, best_score = None, (False, False, 0, 0, 0)
    for delimiter in DELIMITERS:
        stream.seek(0)
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        rows = (row for row in reader if "".join(row).strip())
        try:
            for row in itertools.islice(rows, HEADER_ROWS):
                if delimiter == " " and row[0] == "#" and "".join(row[1:]).strip():
                    del row[0]  # as `numpy.savetxt` writes a header
                complete, found = roles.score(row)
                # Any title has spaces, so they count only if no other delimiter does as well.
                is_delimited = delimiter != " " and len(row) > 1
                # With no name in common, the widest early row is the one to show in the error.
                score = (complete, is_delimited, found, min(len(row), 3), -reader.line_num)
                if score > best_score:
                    best, best_score = _Header(row, delimiter, reader.line_num), score
        except csv.Error as error:
            if best is None and delimiter == DELIMITERS[-1]:
                raise InputError(f"line {reader.line_num}: not valid CSV ({error})") from None
    if best is None:
        raise NoRows("line 1: the log is empty: it has no header and no rows")
    return best
