"""What each row of a table observed, did and earned, and which rows cannot be used."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.sensors import Sensors
from phimdp_jax.core.spec import NO_LABELS, Spec
from phimdp_jax.logs.bins import bin_measurements
from phimdp_jax.logs.decimals import read_numbers
from phimdp_jax.logs.labels import alphabet, combine, is_missing, label, near_duplicates
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.readings import are_readings, read_sensors
from phimdp_jax.logs.roles import plain_name
from phimdp_jax.logs.table import Column, Table
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

MAX_REWARD = 1e18  # its square is still a float32
NOTHING_OBSERVED = "none"


class RowValues(NamedTuple):
    """Arrays [N], in the table's order. An index of -1 is unknown."""

    action_labels: tuple[str, ...]
    observation_labels: tuple[str, ...]
    actions: np.ndarray  # int32
    observations: np.ndarray  # int32
    next_observations: np.ndarray | None  # int32, if the table has them
    rewards: np.ndarray  # float32
    propensities: np.ndarray | None  # float64, if the table has them
    acted: np.ndarray  # bool: the row is not a missed trial
    usable: np.ndarray  # bool: it has an action, a reward and an observation
    notes: list[str]
    sensors: Sensors | None  # if the observations are readings. They then index the rows of:
    readings: np.ndarray | None  # [V, D] float64


def read_rows(table: Table, options: LogOptions, saved: Spec | None) -> RowValues:
    """`saved` gives the order of the alphabets, and its labels are never missing or binned."""
    known_actions = saved.actions if saved else ()
    known_observations = saved.observations if saved and not saved.sensors else ()
    action = combine(table.columns["action"], known_actions)
    declared, notes = _declared_missed(table.columns["action"], options.missed)
    blank = np.any([part.test(is_missing) for part in table.columns["action"]], axis=0)
    acted = ~declared & ~(blank & ~action.test(set(known_actions).__contains__))

    _refuse_totals(action, table)
    rewards = _rewards(table, ~declared, options)
    sensors, readings = _sensed(table, acted, saved, options)
    if readings is None:
        seen, about_seen = _observed(table, acted, known_observations, options)
        unseen = seen.test(lambda text: not text)[: len(acted)]
    else:
        about_seen, unseen = [], np.zeros_like(acted)
    _refuse_incomplete(table, "reward", np.isnan(rewards) & ~declared, options)
    _refuse_incomplete(table, "observation", unseen & acted, options)
    usable = acted & ~np.isnan(rewards) & ~unseen
    notes += _left_out(~acted, "with no action, as missed trials", table)
    notes += _left_out(acted & ~usable, "with no reward or no observation", table)
    if not usable.any():
        raise InputError("no row has an observation, an action and a reward")

    action_labels, actions = alphabet(
        action, usable, known_actions, "action", limits.MAX_ACTIONS, table.where
    )
    if readings is None:
        labels, indices = alphabet(
            seen,
            np.resize(usable, len(seen.codes)),
            known_observations,
            "observation",
            limits.MAX_OBSERVATIONS,
            lambda row: table.where(row % len(acted)),
        )
    else:
        labels, indices = (NO_LABELS,), np.arange(len(readings), dtype=np.int32)
    observations, *after = indices.reshape(-1, len(acted))
    return RowValues(
        action_labels=action_labels,
        observation_labels=labels,
        actions=actions,
        observations=observations,
        next_observations=after[0] if after else None,
        rewards=rewards.astype(np.float32),
        propensities=_propensities(table, usable, options),
        acted=acted,
        usable=usable,
        notes=[*about_seen, *notes, *near_duplicates(labels), *near_duplicates(action_labels)],
        sensors=sensors,
        readings=readings,
    )


def _declared_missed(parts: list[Column], codes: Sequence[Any]) -> tuple[np.ndarray, list[str]]:
    """[N] bool: the rows whose action is one of `codes`; and notes on codes that no row has."""
    missed, notes = np.zeros(len(parts[0].codes), bool), []
    for code in codes:
        rows = np.any([part.map(_code).test({_code(code)}.__contains__) for part in parts], axis=0)
        missed |= rows
        notes += [] if rows.any() else [f"No action is {label(code)!r}, which --missed names."]
    return missed, notes


def _refuse_totals(action: Column, table: Table) -> None:
    """A sum below the table would pass for the best-paid action of all."""
    last = len(action.codes) - 1
    is_sum = plain_name(action.cell(last)) in ("total", "totals", "grandtotal", "sum")
    if is_sum and action.first_row(action.codes[last]) == last > 0:
        raise InputError(f"{table.where(last)}: this is a row of totals, and no step; delete it")


def _code(cell: Any) -> str | float:
    """A number however it is written, or else the label."""
    try:
        return label(cell) if is_missing(cell) else float(label(cell))
    except ValueError:
        return label(cell)


def _rewards(table: Table, rows: np.ndarray, options: LogOptions) -> np.ndarray:
    """[N] float64: the sum of the reward columns, or NaN if one is missing or not in `rows`."""
    columns = table.columns["reward"]
    if len(columns) > len(table.names["reward"]):
        raise InputError(f"{table.where(0)}: the reward should be one number, not several")
    total = np.zeros(len(rows))
    for column in columns:
        numbers = read_numbers(column.only(rows), "the reward", table, options.decimal)
        for row in np.flatnonzero(np.abs(total + numbers) > MAX_REWARD)[:1]:
            raise InputError(
                f"{table.where(row)}: the reward should be a number from -{MAX_REWARD:g} to "
                f"{MAX_REWARD:g}, not {total[row] + numbers[row]}"
            )
        total += numbers
    return total


def _observation_parts(table: Table) -> tuple[list[Column], Table]:
    """Each column's cells [N], followed by those of any next observations; and a table for both."""
    before, after = (table.columns.get(role, []) for role in ("observation", "next_observation"))
    if after and len(after) != len(before):
        raise InputError(
            f"the observation has {len(before)} columns and the next_observation has "
            f"{len(after)}; name as many of each with --observation and --next-observation"
        )
    rows = len(table.columns["action"][0].codes)
    either = table._replace(where=lambda row: table.where(row % rows))
    return list(map(_end_to_end, before, after)) or before, either


def _sensed(
    table: Table, acted: np.ndarray, saved: Spec | None, options: LogOptions
) -> tuple[Sensors | None, np.ndarray | None]:
    if not options.has_perception or options.bins is not None or (saved and not saved.sensors):
        return None, None
    parts, either = _observation_parts(table)
    if parts and (
        saved or are_readings(parts, np.resize(acted, len(parts[0].codes)), either, options)
    ):
        sensors, readings = read_sensors(parts, either, options)
        return (saved and saved.sensors) or sensors, readings
    return None, None


def _observed(
    table: Table, acted: np.ndarray, known: Sequence[str], options: LogOptions
) -> tuple[Column, list[str]]:
    """The labels of `_observation_parts`; and notes."""
    (parts, either), notes = _observation_parts(table), list[str]()
    if not parts:
        note = "No column is the observation, so the rules rest on past actions and rewards alone."
        is_meant = "observation" in (options.columns or {})
        notes = [] if is_meant else [f"{note} --observation names one."]
        return Column("", np.zeros(2 * len(acted), np.int32), [NOTHING_OBSERVED]), notes
    if not known or options.bins:
        rows = np.resize(acted, len(parts[0].codes))
        parts, notes = bin_measurements(parts, rows, either, options)
    return combine(parts, known), notes


def _end_to_end(first: Column, second: Column) -> Column:
    codes = np.concatenate([first.codes, second.codes + len(first.values)])
    return Column(first.name, codes, first.values + second.values).map(lambda cell: cell)


def _propensities(table: Table, usable: np.ndarray, options: LogOptions) -> np.ndarray | None:
    if "propensity" not in table.columns:
        return None
    column, *others = table.columns["propensity"]
    if others:
        raise InputError("the propensity should be one number a row: that of the logged action")
    numbers = read_numbers(column.only(usable), "the propensity", table, options.decimal)
    for row in np.flatnonzero(usable & ~((numbers > 0) & (numbers <= 1)))[:1]:
        raise InputError(
            f"{table.where(row)}: the propensity should be above 0 and at most 1, not "
            f"{label(column.cell(row))[:40]!r}"
        )
    return numbers


def _refuse_incomplete(table: Table, role: str, rows: np.ndarray, options: LogOptions) -> None:
    if rows.any() and not options.skip_incomplete:
        raise InputError(
            f"{table.where(int(rows.argmax()))}: the {role} is missing. To leave out such rows "
            f"({rows.sum():,} in all), give --skip-incomplete"
        )


def _left_out(rows: np.ndarray, why: str, table: Table) -> list[str]:
    if not rows.any():
        return []
    count, first = int(rows.sum()), table.where(int(rows.argmax()))
    return [f"Left out: {count:,} row{'s' * (count != 1)} {why}; the first is {first}."]
