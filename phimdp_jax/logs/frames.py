"""Data frames as mappings of columns: those of pandas, and whatever narwhals knows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from phimdp_jax.logs.libraries import library

UNNAMED = "index"


def columns_of_frame(log: Any) -> Any:
    """None if it is no frame. The index of pandas is a column too, unless it only counts rows."""
    if hasattr(log, "reset_index") and hasattr(log, "columns"):
        return log.assign(**_index_columns(log))
    if isinstance(log, Mapping | list | tuple):
        return None
    import narwhals.stable.v1 as narwhals

    if type(log).__name__.startswith("RecordBatch"):  # Arrow's, or a reader of them
        log = library("pyarrow", "parquet").table(log)
    frame: Any = narwhals.from_native(log, pass_through=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    return _Columns(frame) if isinstance(frame, narwhals.DataFrame) else None


def about_index(log: Any, unused: Sequence[str]) -> tuple[str, ...]:
    names = _index_columns(log) if hasattr(log, "reset_index") else ()
    return tuple(
        f"The index {name!r} was not used. If it holds the episode or the time, name it in "
        "`columns`."
        for name in names
        if name in unused
    )


def _index_columns(frame: Any) -> dict[str, Any]:
    index = frame.index
    is_count = index.dtype.kind in "iu" and index.is_monotonic_increasing and index.is_unique
    if is_count and index.name is None:
        return {}
    unnamed = [UNNAMED] if index.nlevels == 1 else [f"level_{k}" for k in range(index.nlevels)]
    names = (unnamed[k] if name is None else str(name) for k, name in enumerate(index.names))
    return {n: index.get_level_values(k) for k, n in enumerate(names) if n not in frame.columns}


class _Columns(Mapping[str, Any]):
    """A column is converted only if it is asked for."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def __iter__(self) -> Iterator[str]:
        return iter(self._frame.columns)

    def __len__(self) -> int:
        return len(self._frame.columns)

    def __getitem__(self, name: str) -> Any:
        import narwhals.stable.v1 as narwhals

        column = self._frame[name]
        if column.dtype in (narwhals.Datetime, narwhals.Duration):  # Python's lack nanoseconds
            column = column.cast(narwhals.Int64)
        is_plain = column.dtype.is_numeric() and not column.null_count()
        return column.to_numpy() if is_plain else column.to_list()
