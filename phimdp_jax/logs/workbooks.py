"""A table in an xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from phimdp_jax.logs.libraries import library, reading
from phimdp_jax.logs.roles import Places, Roles
from phimdp_jax.logs.table import (
    HEADER_ROWS,
    NoRows,
    Table,
    numbered_header,
    table_of_rows,
    used_places,
)
from phimdp_jax.support.errors import InputError, unknown

Rows = Iterable[tuple[int, tuple[Any, ...]]]
# openpyxl tells neither of these while it streams a sheet's values.
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_FORMULA = re.compile(
    rb"""<(?:\w+:)?c\s(?![^>]*\bt=["']str)[^>]*?\br=["'](?P<cell>[A-Z]+[0-9]+)[^>]*+>\s*+
    <(?:\w+:)?f\b[^>]*+>(?:[^<]*+</(?:\w+:)?f>)?\s*+
    (?:<(?:\w+:)?v\s*+(?:/>|>(?P<value>[^<]*+)</(?:\w+:)?v>))?\s*+</""",
    re.VERBOSE,
)
_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def read_workbook(data: bytes, roles: Roles, name: str | None) -> Table:
    openpyxl = library("openpyxl", "xlsx")
    with reading("xlsx workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is not None and name not in sheets:
            raise unknown("sheet", name, sheets)
        title, number, header = _find_sheet({name: sheets[name]} if name else sheets, roles)
        archive = zipfile.ZipFile(io.BytesIO(data))
        source = archive.read(sheets[title]._worksheet_path)
        is_stale = bool(_AWAITS_CALCULATION.search(archive.read("xl/workbook.xml")))
        try:
            places = roles.find(header)
            _refuse_uncomputed(source, places, number, is_stale)
            rows: Rows = (
                (at, row + (None,) * (len(header) - len(row)))
                for at, row in _filled_rows(sheets[title])
                if at > number
            )
            rows = _unmerged(rows, source, places, number)
            table = table_of_rows([*map(str.strip, header)], places, rows, f"sheet {title!r}, row")
        except InputError as error:
            raise InputError(f"sheet {title!r}: {error}") from None
    others = ", ".join(repr(other) for other in sheets if other != title)
    return table._replace(notes=(f"Sheets not read: {others}.",) if others and not name else ())


def _refuse_uncomputed(source: bytes, places: Places, header: int, is_stale: bool) -> None:
    """openpyxl stores no value for a formula. XlsxWriter stores 0, and marks the book as stale."""
    from openpyxl.utils import coordinate_to_tuple

    used, empty, firsts, computed = used_places(places), [], dict[int, str](), set[int]()
    for found in _FORMULA.finditer(source):
        row, column = coordinate_to_tuple(cell := found["cell"].decode())
        if row > header and column - 1 in used:
            firsts.setdefault(column, cell)
            if not found["value"]:
                empty.append(cell)
            elif found["value"] != b"0" or not is_stale:
                computed.add(column)
    for cell in empty + [cell for column, cell in firsts.items() if column not in computed]:
        raise InputError(
            f"cell {cell} is a formula that was never calculated. Open the workbook in a "
            "spreadsheet program, recalculate it, and save it again"
        )


def _unmerged(rows: Rows, source: bytes, places: Places, header: int) -> Rows:
    """Each cell of a merged range gets the value of its first."""
    from openpyxl.utils import range_boundaries

    amounts, waiting = {*places.get("reward", ()), *places.get("cost", ())}, []
    for text in map(bytes.decode, _MERGED.findall(source)):
        left, top, right, bottom = range_boundaries(text)
        if top > header and top < bottom and any(left <= at + 1 <= right for at in amounts):
            raise InputError(
                f"the cells {text} are merged, so it is unknown which step earned that"
            )
        waiting += [(top, bottom, left - 1, right)] * (top > header)
    waiting.sort(reverse=True)
    spans: list[tuple[int, int, int, Any]] = []
    for number, row in rows:
        while waiting and waiting[-1][0] <= number:
            top, bottom, left, right = waiting.pop()
            spans += [(bottom, left, right, row[left])] if top == number and left < len(row) else []
        spans = [span for span in spans if span[0] >= number]
        for _, left, right, value in spans:
            row = row[:left] + (value,) * len(row[left:right]) + row[right:]
        yield number, row


def _filled_rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some writers declare a size that would cut the table short
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cell is not None and str(cell).strip() for cell in row):
            yield number, tuple(row)


def _find_sheet(sheets: dict[str, Any], roles: Roles) -> tuple[str, int, list[str]]:
    """The title of the sheet that holds the log, and the number and cells of its header."""
    found = []
    for title, sheet in sheets.items():
        rows = itertools.islice(_filled_rows(sheet), HEADER_ROWS)
        headers = [(at, ["" if cell is None else str(cell) for cell in row]) for at, row in rows]
        if headers and not roles.has_header:
            found.append((title, 0, numbered_header(max(len(row) for _, row in headers))))
        elif headers:
            best = max(headers, key=lambda header: (roles.score(header[1]), len(header[1]) > 1))
            found.append((title, *best))
    if not found:
        raise NoRows("the log is empty: no sheet has any rows")
    if len(logs := [repr(title) for title, _, header in found if roles.score(header)[0]]) > 1:
        raise InputError(f"the sheets {', '.join(logs)} each hold a log; choose one with --sheet")
    return max(found, key=lambda sheet: roles.score(sheet[2]))
