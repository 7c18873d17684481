"""Puts a table's rows in the order in which they happened, and finds where episodes end."""

from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.logs.labels import is_missing, joint_codes, label
from phimdp_jax.logs.options import TERMINATED, TRUNCATED, LogOptions
from phimdp_jax.logs.pace import check_pace
from phimdp_jax.logs.roles import plain_name
from phimdp_jax.logs.table import Table
from phimdp_jax.logs.times import Times, read_times
from phimdp_jax.support.errors import InputError

FEWEST_FLAGGED = 3  # ends: with fewer, the last may well be of the other kind
_FLAGS = dict.fromkeys(("true", "yes", "y", "t"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "f"), False)


class Episodes(NamedTuple):
    order: np.ndarray  # [N] int: the table's rows, by episode and time; the rest is in this order
    ends: np.ndarray  # [N] bool: the next row does not follow from this one
    terminated: np.ndarray  # [N] bool: nothing follows this row
    notes: list[str]

    @property
    def previous(self) -> np.ndarray:
        """[N] int, in the table's order: the row that each follows from, or -1."""
        previous = np.empty_like(self.order)
        previous[self.order] = np.where(np.roll(self.ends, 1), -1, np.roll(self.order, 1))
        return previous


def find_episodes(table: Table, usable: np.ndarray, options: LogOptions) -> Episodes:
    """Rows that are not `usable` [N] bool may lack their flags."""
    terminated, truncated = (_flags(table, role, usable) for role in ("terminated", "truncated"))
    if any(plain_name(name) in ("done", "dones") for name in table.names.get("terminated", ())):
        terminated &= ~truncated  # "done" is set for either kind of end
    if options.unordered:
        return Episodes(np.arange(len(usable)), np.ones_like(usable), terminated, [])
    keys, notes = _episode_keys(table, options)
    order, about_dates = _in_time(table, keys, options)
    terminated, truncated = terminated[order], truncated[order]
    changes = np.append(np.diff(keys[order]) != 0, True)
    ends = terminated | truncated | changes
    is_usual = "episode" in table.columns and "terminated" not in table.columns
    if options.episodes_end == TRUNCATED:
        terminated = np.zeros_like(terminated)
    elif options.episodes_end == TERMINATED or is_usual:
        terminated |= (
            changes & ~truncated & ~_are_cut_off(table, order, changes, truncated, options)
        )
    return Episodes(order, ends, terminated, notes + about_dates)


def _are_cut_off(
    table: Table, order: np.ndarray, ends: np.ndarray, truncated: np.ndarray, options: LogOptions
) -> np.ndarray:
    """[N] bool: the last rows of files, if every other end is flagged as truncated."""
    files = np.zeros(len(order)) if table.files is None else table.files
    is_last = np.append(np.diff(files) != 0, True)[order]
    others = truncated[ends & ~is_last]
    return is_last & bool(
        len(others) >= FEWEST_FLAGGED and others.all() and not options.episodes_end
    )


def _flag(cell: Any) -> bool | None:
    text = label(cell).lower()
    try:
        return _FLAGS[text] if text in _FLAGS else {0: False, 1: True}.get(_float(text))
    except ValueError:
        return None


def _float(text: str) -> Any:
    return float(text.replace(",", "."))


def _flags(table: Table, role: str, usable: np.ndarray) -> np.ndarray:
    """[N] bool: whether any of the role's columns is set."""
    found = np.zeros_like(usable)
    for column in table.columns.get(role, ()):
        flags = column.map(_flag)
        faulty = flags.test(lambda flag: flag is None) & (usable | ~column.test(is_missing))
        for row in np.flatnonzero(faulty)[:1]:
            raise InputError(
                f"{table.where(row)}: {role} should be true, false, 1 or 0, "
                f"not {label(column.cell(row))[:40]!r}"
            )
        found |= flags.test(bool)
    return found


def _episode_keys(table: Table, options: LogOptions) -> tuple[np.ndarray, list[str]]:
    """[N] int: a number for each row's episode, in order of appearance; and notes."""
    if "episode" not in table.columns:
        if options.split_episodes:
            raise InputError("--split-episodes needs an episode column; name it with --episode")
        rows = len(table.columns["action"][0].codes)
        return (np.zeros(rows, int) if table.files is None else table.files), []
    columns = [column.map(label) for column in table.columns["episode"]]
    for column in columns:
        for row in np.flatnonzero(column.test(lambda text: not text))[:1]:
            raise InputError(f"{table.where(row)}: the episode is empty")
    names = joint_codes(columns)
    opens = np.append(True, np.diff(names) != 0)
    if options.split_episodes:
        opens[1:] |= table.files is not None and np.diff(table.files) != 0
        return np.flatnonzero(opens)[np.cumsum(opens) - 1], []
    _, firsts, episodes = np.unique(names, return_index=True, return_inverse=True)
    keys, notes = firsts[episodes], []
    returns = np.flatnonzero(opens & (keys != np.arange(len(keys))))
    if len(returns) and "time" not in table.columns:
        name = " ".join(column.cell(returns[0]) for column in columns)
        notes.append(
            f"Episode {name[:40]!r} comes back at {table.where(returns[0])}, and rows of one name "
            "were brought together. If they are separate episodes, give --split-episodes."
        )
    return keys, notes


def _in_time(table: Table, keys: np.ndarray, options: LogOptions) -> tuple[np.ndarray, list[str]]:
    """[N] int: the rows by episode, and then by the time columns or else by their place; notes."""
    as_listed, notes = np.argsort(keys, kind="stable"), []
    if "time" not in table.columns:
        return as_listed, []
    ways = [read_times(column, table, options.decimal) for column in table.columns["time"]]
    times = [next(iter(each.values())) for each in ways]
    ranks = [each.ranks for each in times]
    for at, column in enumerate(table.columns["time"]):
        orders = {
            way: np.lexsort((*reversed([*ranks[:at], own.ranks, *ranks[at + 1 :]]), keys))
            for way, own in ways[at].items()
        }
        if len({order.tobytes() for order in orders.values()}) > 1:
            doubt = f"the dates in {column.name!r} may have their day or their month first"
            way = next((w for w, order in orders.items() if np.array_equal(order, as_listed)), None)
            if way is None:
                raise InputError(f"{doubt}, and that changes the order. Write them like 2024-01-31")
            notes.append(f"In itself {doubt}. They were read {way}, as the rows are in that order.")
            times[at], ranks[at] = ways[at][way], ways[at][way].ranks
    order = np.lexsort((*reversed(ranks), keys))
    notes += check_pace(_on_one_axis(times), keys, as_listed, order, table.where)
    same_episode = np.diff(keys[order]) == 0
    tied = same_episode & np.all([np.diff(rank[order]) == 0 for rank in ranks], axis=0)
    # The file's order settles a tie only where that order has proved right.
    shuffled = keys[order][1:][same_episode & (np.diff(order) < 0)]
    for at in np.flatnonzero(tied & np.isin(keys[order][1:], shuffled))[:1]:
        raise InputError(
            f"{table.where(order[at + 1])}: has the same time as {table.where(order[at])}, so "
            "their order is unknown. Tell them apart with another --time or --episode column"
        )
    return order, notes


def _on_one_axis(times: list[Times]) -> np.ndarray:
    """[N] float64. A date and a time of day add up, but a block and a trial give only an order."""
    if len(times) == 1 or all(each.are_seconds for each in times):
        return np.sum([each.amounts for each in times], axis=0)
    ranks = np.column_stack([each.ranks for each in times])
    return np.unique(ranks, axis=0, return_inverse=True)[1].ravel().astype(float)
