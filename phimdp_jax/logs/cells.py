"""One cell of a table, in a form that can be hashed. A nested one keeps its keys and its shape."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

Path = tuple[str | int, ...]
"""The keys and the positions that lead to a value inside a cell."""


@dataclasses.dataclass(frozen=True)
class Struct:
    """A mapping, in the order of its keys. A null counts as an absent key, as in Parquet."""

    items: tuple[tuple[str, Any], ...]


def plain_cell(value: Any) -> Any:
    """Sequences become tuples, mappings a `Struct`, and whatever means "missing" None."""
    if isinstance(value, str | int):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        items = ((str(key), plain_cell(value[key])) for key in sorted(value, key=str))
        known = tuple(item for item in items if item[1] is not None)
        return Struct(known) if known else None
    if isinstance(value, list | tuple):
        return tuple(map(plain_cell, value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float):
        return None if value != value else value
    if str(value) in ("None", "<NA>", "NaT"):
        return None
    return value if value.__hash__ else str(value)


def leaves(cell: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    if isinstance(cell, Struct | tuple):
        for key, part in cell.items if isinstance(cell, Struct) else enumerate(cell):
            yield from leaves(part, (*path, key))
    else:
        yield path, cell


def up_to_last_key(path: Path) -> Path:
    """Without the positions at its end: the way to the array that holds the value."""
    return path[: max((at + 1 for at, key in enumerate(path) if isinstance(key, str)), default=0)]


def spelled(path: Path) -> str:
    """As a program would follow it, such as `.arm.angles[0]`."""
    return "".join(f".{key}" if isinstance(key, str) else f"[{key}]" for key in path)
