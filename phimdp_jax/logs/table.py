"""The form in which every format hands over a log: columns that store each distinct cell once."""

import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.logs.roles import Places
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

HEADER_ROWS = 50  # a header is looked for among this many

Where = Callable[[int], str]
"""Names a row in errors."""


class Column(NamedTuple):
    """N cells, of which row t holds `values[codes[t]]`."""

    name: str
    codes: np.ndarray  # [N] int
    values: list[Any]  # text, numbers, dates, or None for an empty cell

    @classmethod
    def of(cls, name: str, cells: Iterable[Any]) -> "Column":
        seen: dict[Any, int] = {}
        codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int32)
        return cls(name, codes, list(seen))

    def cell(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def test(self, holds: Callable[[Any], bool]) -> np.ndarray:
        """[N] bool: the rows for whose cell `holds` is true."""
        return np.fromiter(map(holds, self.values), bool, len(self.values))[self.codes]

    def map(self, change: Callable[[Any], Any]) -> "Column":
        """The column of changed cells; those that become equal get one code."""
        changed = Column.of(self.name, map(change, self.values))
        return changed._replace(codes=changed.codes[self.codes])

    def only(self, rows: np.ndarray) -> "Column":
        """The column with every cell emptied that is not in `rows` [N] bool."""
        if rows.all():
            return self
        used = np.bincount(self.codes[rows], minlength=len(self.values)) > 0
        values = [value for value, is_used in zip(self.values, used, strict=True) if is_used]
        codes = np.where(rows, (np.cumsum(used) - 1)[self.codes], len(values))
        return Column(self.name, codes, [*values, None])


class Table(NamedTuple):
    columns: dict[str, list[Column]]  # by role; a column of vectors gives one for each item
    names: dict[str, list[str]]  # by role: the columns as the header spells them
    unused: list[str]  # the header's other names
    where: Where
    usual_decimal: str = "."  # the mark to assume where the cells allow both
    notes: tuple[str, ...] = ()  # what the user should know about how it was read


def new_table(
    header: Sequence[Any], places: Places, parts: Mapping[int, list[Column]], where: Where
) -> Table:
    """The table of `parts`, which holds the columns for each of the `places` in `header`."""
    columns = {role: [part for at in ats for part in parts[at]] for role, ats in places.items()}
    names = {role: [str(header[at]).strip() for at in ats] for role, ats in places.items()}
    unused = [str(name).strip() for at, name in enumerate(header) if at not in parts]
    return Table(columns, names, [name for name in unused if name], where)


def table_of_rows(
    header: Sequence[Any], places: Places, rows: Iterable[tuple[int, Any]], unit: str
) -> Table:
    """Keep the cells at `places` of `rows`, which are (number in the file, hashable cells)."""
    growing: list[tuple[int, dict[Any, int], array.array[int]]]
    growing = [(place, {}, array.array("i")) for place in used_places(places)]
    numbers = array.array("i")
    for number, row in rows:
        if len(numbers) == limits.MAX_STEPS:
            raise InputError(f"{unit} {number}: too many rows: the limit is {limits.MAX_STEPS:,}")
        for place, seen, codes in growing:
            codes.append(seen.setdefault(row[place], len(seen)))
        numbers.append(number)
    if not numbers:
        raise InputError("the log is empty: no row follows the header")
    parts = {
        place: split_vectors(Column(str(header[place]), np.frombuffer(codes, np.intc), list(seen)))
        for place, seen, codes in growing
    }
    return new_table(header, places, parts, lambda row: f"{unit} {numbers[row]}")


def used_places(places: Places) -> list[int]:
    return sorted({place for found in places.values() for place in found})


def plain_cell(value: Any) -> Any:
    """A hashable cell: nested items are one flat tuple, and whatever means "missing" is None."""
    if isinstance(value, str | int):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = [value[key] for key in sorted(value, key=str)]
    if isinstance(value, list | tuple):
        items = map(plain_cell, value)
        return tuple(x for item in items for x in (item if isinstance(item, tuple) else (item,)))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float):
        return None if value != value else value
    if str(value) in ("None", "<NA>", "NaT"):
        return None
    return value if value.__hash__ else str(value)


def split_vectors(column: Column) -> list[Column]:
    """A column for each item, if the cells are vectors of one length; otherwise `column` itself."""
    widths = {len(v) if isinstance(v, tuple) else 0 for v in column.values if v is not None}
    if len(widths) != 1 or not (width := widths.pop()):
        return [column]
    check_cells(len(column.codes), width)
    items = [[value and value[at] for value in column.values] for at in range(width)]
    return [
        Column(item_name(column.name, at, width), column.codes, values).map(plain_cell)
        for at, values in enumerate(items)
    ]


def item_name(name: str, at: int, width: int) -> str:
    return name if width == 1 else f"{name}[{at}]"


def check_cells(rows: int, width: int = 1) -> None:
    if not 1 <= rows <= limits.MAX_STEPS:
        raise InputError(f"the log has {rows:,} rows, not from 1 to {limits.MAX_STEPS:,}")
    if rows * width > limits.MAX_TABLE_CELLS:
        raise InputError(f"too many cells: the limit is {limits.MAX_TABLE_CELLS:,}")
