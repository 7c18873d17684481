"""A table of text, wherever its header is and whatever separates its cells."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from phimdp_jax.logs.roles import Roles
from phimdp_jax.logs.table import (
    HEADER_ROWS,
    SAMPLE,
    NoRows,
    Table,
    numbered_header,
    table_of_rows,
    used_places,
)
from phimdp_jax.support.errors import InputError

DELIMITERS = ",;\t| "


class _Header(NamedTuple):
    cells: list[str]
    delimiter: str
    line: int  # its last one
    titles: Sequence[list[str]] = ()  # the rows above it, which come again where files are joined

    @property
    def width(self) -> int:
        return max(at for at, name in enumerate(self.cells) if name.strip()) + 1


def read_csv(text: str, roles: Roles) -> Table:
    """Rows above the header, and blank rows, are left out."""
    stream = io.StringIO(text)
    header = _find_header(stream, roles) if roles.has_header else _numbered(stream)
    notes = []
    if _has_row_names(stream, header):
        header = header._replace(cells=["", *header.cells])
        notes.append(
            "The header is one cell short, so each row's first cell was taken as its name."
        )
    try:
        places = roles.find(header.cells)
    except InputError as error:
        raise InputError(f"line {header.line or 1}: {error}") from None
    rows = _rows(stream, header)
    first = [*itertools.islice(rows, SAMPLE)]
    table = table_of_rows(
        [*map(str.strip, header.cells)], places, itertools.chain(first, rows), "line"
    )
    unused = sorted({*range(header.width)} - {*used_places(places)})
    return table._replace(
        usual_decimal="," if header.delimiter == ";" else ".",
        samples=tuple([row[at] for _, row in first] for at in unused),
        notes=tuple(notes),
    )


def _body(stream: io.StringIO, header: _Header) -> Iterator[str]:
    stream.seek(0)
    return itertools.islice(stream, header.line, None)


def _has_row_names(stream: io.StringIO, header: _Header) -> bool:
    """As R writes them: in quotes, and all different. A stray separator leaves no such signs."""
    lines = [*filter(str.strip, itertools.islice(_body(stream, header), HEADER_ROWS))]
    if not all(line.startswith('"') for line in lines):
        return False
    with contextlib.suppress(csv.Error):  # `_rows` names the line
        rows = [*csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)]
        is_wider = {*map(len, rows)} == {header.width + 1} and any(row[-1].strip() for row in rows)
        return is_wider and len({row[0] for row in rows}) == len(rows) > 1
    return False


def _rows(stream: io.StringIO, header: _Header) -> Iterator[tuple[int, list[str]]]:
    body, width = _body(stream, header), header.width
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line, is_empty = header.line + 1, True
    try:
        for row in reader:
            if "".join(row).strip() and row not in header.titles:
                if len(row) != width or not row[-1]:
                    row = row[1:] if row == ["#", *header.cells] else row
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
            "or a decimal comma that holds the separator, or give each column a header"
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
        above = list[list[str]]()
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
                    best, best_score = _Header(row, delimiter, reader.line_num, [*above]), score
                above.append(row)
        except csv.Error as error:
            if best is None and delimiter == DELIMITERS[-1]:
                raise InputError(f"line {reader.line_num}: not valid CSV ({error})") from None
    if best is None:
        raise NoRows("line 1: the log is empty: it has no header and no rows")
    return best
