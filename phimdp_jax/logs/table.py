"""The form in which every format hands over a log: columns that store each distinct cell once."""

import array
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.wording import counted
from phimdp_jax.logs.cells import Path, Struct, leaves, spelled, up_to_last_key
from phimdp_jax.logs.roles import Places
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

HEADER_ROWS = 50  # a header is looked for among this many
SAMPLE = 200  # cells: enough to show how a column writes its numbers

Where = Callable[[int], str]
"""Names a row in errors."""


class NoRows(InputError):
    """Among several files, an empty one is passed over."""


class Column(NamedTuple):
    """N cells, of which row t holds `values[codes[t]]`."""

    name: str
    codes: np.ndarray  # [N] int
    values: list[Any]  # text, numbers, dates, or None for an empty cell
    path: Path = ()  # for a part of nested cells: the header's name, and the way on from there

    @property
    def is_keyed(self) -> bool:
        return bool(up_to_last_key(self.path[1:]))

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
        return self._replace(codes=changed.codes[self.codes], values=changed.values)

    def distinct(self, rows: np.ndarray) -> int:
        """How many different cells the `rows` [N] bool have."""
        return int(np.count_nonzero(np.bincount(self.codes[rows])))

    def take(self, rows: np.ndarray) -> "Column":
        """The column of these `rows` alone."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return self._replace(codes=codes, values=[self.values[code] for code in used])

    def only(self, rows: np.ndarray) -> "Column":
        """The column with every cell emptied that is not in `rows` [N] bool."""
        if rows.all():
            return self
        used = np.bincount(self.codes[rows], minlength=len(self.values)) > 0
        values = [value for value, is_used in zip(self.values, used, strict=True) if is_used]
        codes = np.where(rows, (np.cumsum(used) - 1)[self.codes], len(values))
        return self._replace(codes=codes, values=[*values, None])


class Table(NamedTuple):
    columns: dict[str, list[Column]]  # by role; a column of vectors gives one for each item
    names: dict[str, list[str]]  # by role: the columns as the header spells them
    unused: list[str]  # the header's other names
    where: Where
    usual_decimal: str = "."  # the mark to assume where the cells allow both
    shown_marks: tuple[tuple[str, str], ...] = ()  # decimal marks, each with a cell that proves it
    samples: tuple[Sequence[str], ...] = ()  # the first cells of each unused column, if it is text
    notes: tuple[str, ...] = ()  # what the user should know about how it was read
    files: np.ndarray | None = None  # [N] int: which each row is from, if there are several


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
        raise NoRows("the log is empty: no row follows the header")
    parts = {
        place: split_vectors(Column(str(header[place]), np.frombuffer(codes, np.intc), list(seen)))
        for place, seen, codes in growing
    }
    return new_table(header, places, parts, lambda row: f"{unit} {numbers[row]}")


def numbered_header(width: int) -> list[str]:
    return [str(number + 1) for number in range(width)]


def used_places(places: Places) -> list[int]:
    return sorted({place for found in places.values() for place in found})


def split_vectors(column: Column) -> list[Column]:
    """A column for each value inside nested cells, if their arrays have one shape throughout."""
    if not any(isinstance(cell, Struct | tuple) for cell in column.values):
        return [column]
    cells = [{} if cell is None else dict(leaves(cell)) for cell in column.values]
    shapes: dict[Path, list[Path]] = {}
    for cell, paths in zip(column.values, cells, strict=True):
        arrays = {key: [*group] for key, group in itertools.groupby(paths, up_to_last_key)}
        is_alike = all(shapes.setdefault(key, shape) == shape for key, shape in arrays.items())
        if not is_alike or () in paths or (cell is not None and not paths):
            return [column]
    if sum(map(len, shapes.values())) > limits.MAX_FIELDS:
        return [column]
    check_cells(len(column.codes), sum(map(len, shapes.values())))
    whole = [shapes[key] for key in sorted(shapes, key=spelled)]
    return [
        part_of(column.name, path, len(shape), column.codes, [cell.get(path) for cell in cells])
        for shape in whole
        for path in shape
    ]


def part_of(name: str, path: Path, siblings: int, codes: np.ndarray, values: list[Any]) -> Column:
    """The values at `path` in a column's cells. An array of one number goes by its own name."""
    shown = path if siblings > 1 else up_to_last_key(path)
    return Column(name + spelled(shown), codes, values, (name, *path)).map(lambda cell: cell)


def end_to_end(columns: Sequence[Column]) -> Column:
    offsets = itertools.accumulate((len(column.values) for column in columns), initial=0)
    codes = [column.codes + offset for column, offset in zip(columns, offsets, strict=False)]
    values = [value for column in columns for value in column.values]
    return columns[0]._replace(codes=np.concatenate(codes), values=values).map(lambda cell: cell)


def aligned(groups: Sequence[list[Column]]) -> list[tuple[Column, ...]] | None:
    """The columns that belong together, one from each group; or None if the groups do not match.

    A key that one group's cells never have is an empty column there.
    """
    are_alike = all(len({c.path[1:] for c in same}) == 1 for same in zip(*groups, strict=False))
    have_keys = all(column.is_keyed for group in groups for column in group)
    if len({*map(len, groups)}) == 1 and (are_alike or not have_keys):
        return [*zip(*groups, strict=True)]
    if not have_keys:
        return None
    by_path = [{_place(group, column): column for column in group} for group in groups]
    examples = {place: column for found in by_path for place, column in found.items()}
    return [
        tuple(
            found.get(place) or like._replace(codes=np.zeros_like(group[0].codes), values=[None])
            for found, group in zip(by_path, groups, strict=True)
        )
        for place, like in sorted(examples.items(), key=lambda item: _keys_of(*item[0]))
    ]


def _place(group: list[Column], column: Column) -> tuple[int, Path]:
    return [*dict.fromkeys(each.path[0] for each in group)].index(column.path[0]), column.path[1:]


def _keys_of(source: int, path: Path) -> tuple[int, str]:
    return source, spelled(up_to_last_key(path))


def check_cells(rows: int, width: int = 1) -> None:
    if not 1 <= rows <= limits.MAX_STEPS:
        raise (InputError if rows else NoRows)(
            f"the log has {rows:,} rows, not from 1 to {limits.MAX_STEPS:,}"
        )
    if rows * width > limits.MAX_TABLE_CELLS:
        raise InputError(f"too many cells: the limit is {limits.MAX_TABLE_CELLS:,}")


def left_out(rows: np.ndarray, why: str, table: Table) -> list[str]:
    """A note on the `rows` [N] bool, if there are any."""
    return [
        f"Left out: {counted(int(rows.sum()), 'row')} {why}; the first is {table.where(row)}."
        for row in np.flatnonzero(rows)[:1]
    ]
