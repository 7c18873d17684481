"""The rows of `results.csv`."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from phimdp_jax.support.escaping import csv_cell, from_csv_cell

RETURNS = ("episode_return", "discounted_return")  # the scores that are not per step


def headline_metric(rows: Sequence[Mapping[str, Any]]) -> str:
    """The column that says best how good these rows' policies are."""

    def all_have(column: str) -> bool:
        return all(row.get(column) is not None for row in rows)

    if all_have("episode_return"):
        return "discounted_return" if all_have("discounted_return") else "episode_return"
    return "gain" if all_have("gain") else "sampled_reward"


def to_csv(rows: Iterable[Mapping[str, Any]]) -> str:
    """The rows under the union of their columns. What is unknown is an empty cell."""
    rows = list(rows)
    text = io.StringIO()
    columns = list(dict.fromkeys(column for row in rows for column in row))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def from_cells(cells: Mapping[str, str]) -> dict[str, Any]:
    """One row of a run's `results.csv`, as it was before `to_csv`."""

    def value(column: str, text: str) -> Any:
        if column in ("env", "agent", "map"):
            return from_csv_cell(text)
        if column == "at_capacity":
            return {"true": True, "false": False}[text.lower()]
        if column in ("seed", "steps", "states") or (column == "tests" and text):
            return int(text)
        return float(text) if text else None

    return {column: value(column, text) for column, text in cells.items()}


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return csv_cell(value) if isinstance(value, str) else value
