"""Tables in files. The content says which format a file has, whatever it is called."""

import contextlib
import importlib
import io
import itertools
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from phimdp_jax.logs.array_tables import table_of_arrays, table_of_records
from phimdp_jax.logs.csv_tables import read_csv
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.roles import Roles
from phimdp_jax.logs.table import (
    HEADER_ROWS,
    Table,
    check_cells,
    plain_cell,
    table_of_rows,
    used_places,
)
from phimdp_jax.support.errors import InputError, unknown
from phimdp_jax.support.text import check_unpacked_size, decode, read_bytes

_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1\x15"
_ENCODING_REMEDY = "name its code page with --encoding, such as cp932, or save it as UTF-8"


def table_in_file(path: str | os.PathLike[str], roles: Roles, options: LogOptions) -> Table:
    data = read_bytes(path)
    members = _zip_members(data) if data.startswith(_ZIP) else []
    is_workbook = "xl/workbook.xml" in members
    if options.sheet is not None and not is_workbook:
        raise InputError("--sheet is for an xlsx workbook, which this is not")
    if not members and not data.startswith(_PARQUET):
        text, guessed = decode(data, options.encoding, _ENCODING_REMEDY, comments=False)
        del data
        table = _read_json(text, roles) if _is_json(path, text) else read_csv(text, roles)
        return table._replace(notes=(_guess_note(text),)) if guessed else table
    if options.encoding is not None:
        raise InputError("--encoding is for text files, which this is not")
    if is_workbook:
        return _read_workbook(data, roles, options.sheet)
    if not members:
        return _read_parquet(data, roles)
    if not all(name.endswith(".npy") for name in members):
        raise InputError("this zip archive is neither xlsx nor npz; unpack it, or save it as xlsx")
    with _reading("npz file"), np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return table_of_arrays(arrays, roles)


def _guess_note(text: str) -> str:
    words = dict.fromkeys(re.findall(r"[^\0-\x7f]\w{0,20}", text))
    examples = [re.search(rf"\w{{0,20}}{re.escape(word)}", text) for word in list(words)[:3]]
    return (
        "The file is not UTF-8, and was read as Windows-1252. If "
        f"{' or '.join(repr(found[0]) for found in examples if found)} is misspelt, name its code "
        "page with --encoding."
    )


@contextlib.contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Libraries report a damaged file with errors of many types."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a whole {kind}: {str(error)[:200]}") from None


def _library(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"reading it needs the {extra} extra: in a clone, pip install '.[{extra}]'"
        ) from None


def _zip_members(data: bytes) -> list[str]:
    with _reading("xlsx or npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # `zipfile` never unpacks more than a member declares.
        check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def _is_json(path: str | os.PathLike[str], text: str) -> bool:
    by_name = re.search(r"\.(jsonl?|ndjson)(\.gz)?$", os.fspath(path), re.IGNORECASE)
    return bool(by_name or re.match(r'\s*+\[?\s*+\{\s*+"', text))


def _read_json(text: str, roles: Roles) -> Table:
    """An object a line, or one array of objects."""
    if re.match(r"\s*+\[\s*+\{", text):
        records = _parse_json(text, 1)
        return table_of_records(lambda: enumerate(records, 1), roles, "record")

    def lines() -> Iterator[tuple[int, Any]]:
        for number, line in enumerate(io.StringIO(text), 1):
            if line.strip():
                yield number, _parse_json(line.rstrip(), number)

    return table_of_records(lines, roles, "line")


def _parse_json(text: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line, fault = first_line + getattr(error, "lineno", 1) - 1, getattr(error, "msg", error)
        raise InputError(f"line {line}: not valid JSON ({fault})") from None


def _read_parquet(data: bytes, roles: Roles) -> Table:
    arrow, parquet = _library("pyarrow", "parquet"), _library("pyarrow.parquet", "parquet")

    def cells(column: Any) -> Iterator[Any]:
        if arrow.types.is_timestamp(column.type):  # Python's times have no nanoseconds
            column = column.cast(arrow.int64())
        return map(plain_cell, column.to_pylist())

    def rows(file: Any, wanted: dict[int, str]) -> Iterator[dict[int, Any]]:
        for batch in file.iter_batches(columns=list(wanted.values()), use_threads=False):
            check_unpacked_size(batch.nbytes)
            for row in zip(*(cells(batch[name]) for name in wanted.values()), strict=True):
                yield dict(zip(wanted, row, strict=True))

    with _reading("Parquet file"), parquet.ParquetFile(arrow.BufferReader(data)) as file:
        about, header = file.metadata, file.schema_arrow.names
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        check_cells(about.num_rows)
        check_unpacked_size(sum(group.total_byte_size for group in groups))
        places = roles.find(header)
        wanted = {at: header[at] for at in used_places(places)}
        return table_of_rows(header, places, enumerate(rows(file, wanted)), "row")


def _read_workbook(data: bytes, roles: Roles, name: str | None) -> Table:
    openpyxl = _library("openpyxl", "xlsx")
    with _reading("xlsx workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is not None and name not in sheets:
            raise unknown("sheet", name, sheets)
        title, number, header = _find_sheet({name: sheets[name]} if name else sheets, roles)
        try:
            rows = (
                (at, row + (None,) * (len(header) - len(row)))
                for at, row in _filled_rows(sheets[title])
                if at > number
            )
            table = table_of_rows(header, roles.find(header), rows, f"sheet {title!r}, row")
        except InputError as error:
            raise InputError(f"sheet {title!r}: {error}") from None
    others = ", ".join(repr(other) for other in sheets if other != title)
    return table._replace(notes=(f"Sheets not read: {others}.",) if others and not name else ())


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
        if headers:
            best = max(headers, key=lambda header: (roles.score(header[1]), len(header[1]) > 1))
            found.append((title, *best))
    if not found:
        raise InputError("the log is empty: no sheet has any rows")
    if len(logs := [repr(title) for title, _, header in found if roles.score(header)[0]]) > 1:
        raise InputError(f"the sheets {', '.join(logs)} each hold a log; choose one with --sheet")
    return max(found, key=lambda sheet: roles.score(sheet[2]))
