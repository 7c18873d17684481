"""Each row's reward: its reward columns less its costs, any of which may be an expression."""

import numpy as np

from phimdp_jax.core.record import Record
from phimdp_jax.logs.decimals import read_numbers
from phimdp_jax.logs.episodes import find_episodes
from phimdp_jax.logs.formulas import worked_out
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.readings import read_sensors
from phimdp_jax.logs.roles import AMOUNTS, TERM, plain_name
from phimdp_jax.logs.table import Table
from phimdp_jax.support.errors import InputError

MAX_REWARD = 1e18  # its square is still a float32
SIGNS = dict(zip(AMOUNTS, (1, -1), strict=True))


def has_rewards(table: Table) -> bool:
    return bool(table.columns.keys() & {*AMOUNTS, TERM})


def read_rewards(
    table: Table, rows: np.ndarray, options: LogOptions
) -> tuple[np.ndarray, list[str]]:
    """[N] float64, with NaN if a part is missing or the row is not among `rows`; and notes."""
    if not has_rewards(table):
        note = "No column is the reward, so the log is only imitated. --reward or --cost names one."
        return np.where(rows, 0.0, np.nan), [note]
    parts, notes = _formulas(table, rows, options)
    total, units = np.zeros(len(rows)), dict[str, str]()
    for role, sign in SIGNS.items():
        if len(table.columns.get(role, ())) > len(table.names.get(role, ())):
            raise InputError(f"{table.where(0)}: the {role} should be one number, not several")
        for column in table.columns.get(role, ()):
            read = read_numbers(column.only(rows), f"the {role}", table, options.decimal)
            parts.append(sign * read.values)
            notes += read.notes
            units |= {read.unit: f"{column.name!r} in {read.unit!r:.20}"} if read.unit else {}
    if len(units) > 1:
        raise InputError(f"the reward cannot add up {' and '.join(units.values())}")
    for numbers in parts:
        for row in np.flatnonzero(np.abs(total + numbers) > MAX_REWARD)[:1]:
            raise InputError(
                f"{table.where(row)}: the reward should be a number from -{MAX_REWARD:g} to "
                f"{MAX_REWARD:g}, not {total[row] + numbers[row]}"
            )
        total += numbers
    return total, notes


def _formulas(
    table: Table, rows: np.ndarray, options: LogOptions
) -> tuple[list[np.ndarray], list[str]]:
    if TERM not in table.columns:
        return [], []
    sensors, readings, notes = read_sensors(table.columns[TERM], table, options)
    fields = [
        x._replace(name=c.name.strip())
        for x, c in zip(sensors.fields, table.columns[TERM], strict=True)
    ]
    names = {plain_name(x.name): x.name for x in fields} | {x.name: x.name for x in fields}
    episodes, zeros, parts = find_episodes(table, np.zeros_like(rows), options), 0.0 * rows, []
    starts = -np.roll(episodes.ends, 1).astype(np.int32)
    record = Record(readings[episodes.order], starts, zeros, zeros > 0)

    def column(word: str) -> str | None:
        return names.get(word) or names.get(plain_name(word))

    for role, sign in SIGNS.items():
        given, columns = (options.columns or {}).get(role, ()), table.names.get(role, ())
        for formula in map(str, given if isinstance(given, list | tuple) else [given]):
            if plain_name(formula) not in map(plain_name, columns):
                values = np.empty(len(rows))
                values[episodes.order] = worked_out(formula, f"--{role}", fields, record, column)
                parts.append(np.where(rows, sign * values, np.nan))
                notes.append(
                    f"An action's {role} is {formula}, from the values in the action's own row."
                )
    return parts, notes
