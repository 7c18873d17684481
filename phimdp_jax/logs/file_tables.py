"""Tables in files. The content says which format a file has, whatever it is called."""

import io
import json
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from phimdp_jax.logs.array_tables import table_of_arrays, table_of_records
from phimdp_jax.logs.cells import plain_cell
from phimdp_jax.logs.csv_tables import read_csv
from phimdp_jax.logs.libraries import library, reading
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.roles import Roles
from phimdp_jax.logs.table import (
    Table,
    check_cells,
    table_of_rows,
    used_places,
)
from phimdp_jax.logs.workbooks import read_workbook
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.text import check_unpacked_size, decode, read_bytes

_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1\x15"
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_ENCODING_REMEDY = "name its code page with --encoding, such as cp932, or save it as UTF-8"


def table_in_file(
    path: str | os.PathLike[str],
    roles: Roles,
    options: LogOptions,
    partition: Mapping[str, Any] | None = None,
) -> Table:
    """`partition` has the columns that a Parquet dataset keeps in the names of its folders."""
    data = read_bytes(path)
    members = _zip_members(data) if data.startswith(_ZIP) else []
    is_workbook = "xl/workbook.xml" in members
    if options.sheet is not None and not is_workbook:
        raise InputError("--sheet is for an xlsx workbook, which this is not")
    if not members and not data.startswith(_PARQUET):
        text, guessed = decode(data, options.encoding, _ENCODING_REMEDY)
        del data
        if is_json := _is_json(path, text):
            _refuse_no_header(options)
        table = _read_json(text, roles) if is_json else read_csv(text, roles)
        return table._replace(notes=(_guess_note(text), *table.notes)) if guessed else table
    if options.encoding is not None:
        raise InputError("--encoding is for text files, which this is not")
    if is_workbook:
        return read_workbook(data, roles, options.sheet)
    _refuse_no_header(options)
    if not members:
        return _read_parquet(data, roles, partition or {})
    if not all(name.endswith(".npy") for name in members):
        raise InputError("this zip archive is neither xlsx nor npz; unpack it, or save it as xlsx")
    with reading("npz file"), np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return table_of_arrays(arrays, roles)


def _refuse_no_header(options: LogOptions) -> None:
    if not options.header:
        raise InputError("--no-header is for text and xlsx; this format names its columns")


def _guess_note(text: str) -> str:
    words = dict.fromkeys(re.findall(r"[^\0-\x7f]\w{0,20}", text))
    examples = [re.search(rf"\w{{0,20}}{re.escape(word)}", text) for word in list(words)[:3]]
    return (
        "The file is not UTF-8, and was read as Windows-1252. If "
        f"{' or '.join(repr(found[0]) for found in examples if found)} is misspelt, name its code "
        "page with --encoding."
    )


def _zip_members(data: bytes) -> list[str]:
    with reading("xlsx or npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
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


def _read_parquet(data: bytes, roles: Roles, partition: Mapping[str, Any]) -> Table:
    arrow, parquet = library("pyarrow", "parquet"), library("pyarrow.parquet", "parquet")

    def cells(column: Any, is_key: bool) -> Iterator[Any]:
        # Python's times have no nanoseconds.
        if arrow.types.is_timestamp(column.type) or arrow.types.is_duration(column.type):
            scale = _NANOSECONDS[column.type.unit] if is_key else 1  # files may differ in the unit
            return (ticks and ticks * scale for ticks in column.cast(arrow.int64()).to_pylist())
        maps = {"maps_as_pydicts": "lossy"} if "map<" in str(column.type) else {}
        return map(plain_cell, column.to_pylist(**maps))

    def rows(file: Any, wanted: dict[int, str]) -> Iterator[dict[int, Any]]:
        for batch in file.iter_batches(columns=list(wanted.values()), use_threads=False):
            check_unpacked_size(batch.nbytes)
            columns = (cells(batch[name], at in keys) for at, name in wanted.items())
            for row in zip(*columns, strict=True):
                yield dict(zip(wanted, row, strict=True)) | constants

    with reading("Parquet file"), parquet.ParquetFile(arrow.BufferReader(data)) as file:
        about, header = file.metadata, file.schema_arrow.names
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        check_cells(about.num_rows)
        check_unpacked_size(sum(group.total_byte_size for group in groups))
        stored, header = (
            len(header),
            [*dict.fromkeys([*header, *partition])] if partition else header,
        )
        constants = {at: partition[header[at]] for at in range(stored, len(header))}
        places = roles.find(header)
        keys = {*places.get("time", ()), *places.get("episode", ())}
        wanted = {at: header[at] for at in used_places(places) if at < stored}
        return table_of_rows(header, places, enumerate(rows(file, wanted)), "row")
