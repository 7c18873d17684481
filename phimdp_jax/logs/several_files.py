"""One table from several files, a folder, or a partitioned Parquet dataset."""

import bisect
import itertools
import os
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.logs.labels import natural_order
from phimdp_jax.logs.table import Table, aligned, end_to_end
from phimdp_jax.support.errors import InputError

SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".ndjson", ".parquet", ".pq"}
SUFFIXES |= {".xlsx", ".npz"}
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


class LogFile(NamedTuple):
    path: str
    partition: dict[str, Any]  # from folders that are named key=value


def files_of(paths: Sequence[str | os.PathLike[str]]) -> tuple[list[LogFile], list[str]]:
    """The files that are named, and the logs in the folders that are; and notes."""
    files, notes = [], []
    for path in (os.fspath(each) for each in paths):
        if not os.path.isdir(path):  # noqa: PTH112 - never raises
            files.append(LogFile(path, {}))
            continue
        found = [*_walk(Path(path))]
        logs = [
            file for file in found if Path(file.name.lower().removesuffix(".gz")).suffix in SUFFIXES
        ]
        if not logs:
            raise InputError(
                f"{path}: no file in this folder ends in {', '.join(sorted(SUFFIXES))}"
            )
        if others := sorted({*found} - {*logs}):
            more = f" and {len(others) - 1:,} more" * (len(others) > 1)
            notes.append(f"Not read, as they are not named like logs: {others[0]}{more}.")
        files += [LogFile(str(log), _partition(log.relative_to(path).parent)) for log in logs]
    seen: dict[str, int] = {}
    for number, file in enumerate(files):
        if len(files) > 1 and seen.setdefault(os.path.realpath(file.path), number) != number:
            raise InputError(f"{file.path}: this file is given twice")
    return files, notes


def _walk(folder: Path) -> Iterator[Path]:
    """With `day2` before `day10`. Hidden files, markers such as _SUCCESS, and locks are no data."""
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: natural_order(entry.name))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    for entry in entries:
        if not entry.name.startswith((".", "_", "~$")):
            yield from _walk(entry) if entry.is_dir() and not entry.is_symlink() else [entry]


def _partition(folders: Path) -> dict[str, Any]:
    pairs = (map(urllib.parse.unquote, part.split("=", 1)) for part in folders.parts if "=" in part)
    return {key: None if value == NO_VALUE else value for key, value in pairs}


def joined(names: Sequence[str], tables: Sequence[Table]) -> Table:
    """The rows of all the tables, which `names` are the files of."""
    first, columns = tables[0], {}
    for name, table in zip(names, tables, strict=True):
        for role in first.columns.keys() ^ table.columns.keys():
            has, lacks = (names[0], name) if role in first.columns else (name, names[0])
            raise InputError(f"{has} has a column for the {role}, and {lacks} has none")
    for role in first.columns:
        if (groups := aligned([table.columns[role] for table in tables])) is None:
            raise InputError(f"the files differ in how many numbers their {role} has")
        columns[role] = [*map(end_to_end, groups)]
    sizes = [len(table.columns["action"][0].codes) for table in tables]
    starts = [0, *itertools.accumulate(sizes)]

    def where(row: int) -> str:
        file = bisect.bisect(starts, row) - 1
        return f"{names[file]}, {tables[file].where(row - starts[file])}"

    notes = {note: name for name, table in zip(names, tables, strict=True) for note in table.notes}
    return first._replace(
        columns=columns,
        unused=[*dict.fromkeys(name for table in tables for name in table.unused)],
        where=where,
        samples=tuple(sample for table in tables for sample in table.samples),
        notes=tuple(f"{name}: {note}" for note, name in notes.items()),
        files=np.repeat(np.arange(len(tables)), sizes),
    )
