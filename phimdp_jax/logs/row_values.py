"""What each row of a table observed, did and earned, and which rows cannot be used."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.sensors import Sensors
from phimdp_jax.core.spec import NO_CHOICES, Spec
from phimdp_jax.logs.bins import Binning
from phimdp_jax.logs.decimals import read_numbers, with_shown_marks
from phimdp_jax.logs.episodes import Episodes, find_episodes
from phimdp_jax.logs.labels import (
    alphabet,
    combine,
    in_one_case,
    is_missing,
    label,
    near_duplicates,
)
from phimdp_jax.logs.observations import read_observations
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.outputs import read_outputs
from phimdp_jax.logs.rewards import read_rewards
from phimdp_jax.logs.roles import plain_name
from phimdp_jax.logs.table import Column, Table, left_out
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

SPREADSHEET_ERRORS = frozenset(
    f"#{name}"
    for name in "REF! DIV/0! VALUE! NAME? NUM! NULL! SPILL! CALC! ERROR!".split()  # noqa: SIM905
)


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
    phrases: tuple[str, ...] | None  # as in a `Log`, and so is the next
    binning: Binning | None
    behind: tuple[Sensors, np.ndarray] | None  # as in `Observed`
    numbers: np.ndarray | None  # [N, K] float64, if the actions are outputs


def read_rows(table: Table, options: LogOptions, saved: Spec | None) -> tuple[RowValues, Episodes]:
    """`saved` gives the order of the alphabets, and its labels are never missing or binned."""
    table, notes = _without_errors(table, options, saved)
    known_actions, parts = saved.actions if saved else (), table.columns["action"]
    declared, about_missed = _declared_missed(parts, options.missed)
    if not saved:
        table = with_shown_marks(table)
    numbers = None
    if options.has_outputs or (saved and saved.takes_only_numbers):
        numbers, about_numbers = read_outputs(table, ~declared, options)
        is_sent = ~np.isnan(numbers).any(1)
        parts, known_actions = [Column("output", is_sent.astype(np.int32), ["", NO_CHOICES])], ()
        notes += about_numbers
    elif not (saved or options.keeps_case):
        parts, about_case = in_one_case(parts)
        notes += about_case
    action = combine(parts, known_actions)
    plain = [part.test(is_missing) for part in parts if not part.is_keyed]
    blank = np.any([~action.test(bool), *plain], axis=0)
    acted = ~declared & ~(blank & ~action.test(set(known_actions).__contains__))

    _refuse_totals(action, table)
    rewards, about_rewards = read_rewards(table, ~declared, options)
    paid = ~np.isnan(rewards)
    _refuse_incomplete(table, "reward", ~paid & ~declared, options)
    episodes = find_episodes(table, acted & paid, options)
    seen = read_observations(table, acted, paid, episodes.previous, options, saved)
    observations, *after = seen.indices
    _refuse_incomplete(table, "observation", (observations < 0) & acted & paid, options)
    usable = acted & paid & (observations >= 0)
    notes += about_rewards + seen.notes + about_missed
    notes += left_out(~acted, "with no action, as missed trials", table)
    notes += left_out(acted & ~usable, "with no reward or no observation", table)
    if not usable.any():
        raise InputError("no row has an observation, an action and a reward")

    action_labels, actions = alphabet(
        action, usable, known_actions, "action", limits.MAX_ACTIONS, table.where
    )
    rows = RowValues(
        action_labels=action_labels,
        observation_labels=seen.labels,
        actions=actions,
        observations=observations,
        next_observations=after[0] if after else None,
        rewards=rewards.astype(np.float32),
        propensities=_propensities(table, usable, options),
        acted=acted,
        usable=usable,
        notes=[*notes, *near_duplicates(action_labels)],
        sensors=seen.sensors,
        readings=seen.readings,
        phrases=seen.phrases,
        binning=seen.binning,
        behind=seen.behind,
        numbers=numbers,
    )
    return rows, episodes


def _without_errors(
    table: Table, options: LogOptions, saved: Spec | None
) -> tuple[Table, list[str]]:
    """A spreadsheet's errors, such as #REF!, are no labels."""
    errors = SPREADSHEET_ERRORS - {*(saved.actions + saved.observations if saved else ())}

    def is_error(cell: Any) -> bool:
        return isinstance(cell, str) and cell.strip() in errors

    columns, notes = {role: [*parts] for role, parts in table.columns.items()}, []
    for parts in columns.values():
        for at, column in enumerate(parts):
            for row in np.flatnonzero(column.test(is_error))[:1]:
                fault = f"{column.name!r} holds the spreadsheet error {column.cell(row).strip()}"
                if not options.skip_incomplete:
                    raise InputError(
                        f"{table.where(row)}: {fault}. Mend it or, to read such cells as missing, "
                        "give --skip-incomplete"
                    )
                notes.append(f"At {table.where(row)}, {fault}. Such cells were read as missing.")
                parts[at] = column.map(lambda cell: None if is_error(cell) else cell)
    return table._replace(columns=columns), notes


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


def _propensities(table: Table, usable: np.ndarray, options: LogOptions) -> np.ndarray | None:
    if "propensity" not in table.columns:
        return None
    column, *others = table.columns["propensity"]
    if others:
        raise InputError("the propensity should be one number a row: that of the logged action")
    numbers, unit, _ = read_numbers(column.only(usable), "the propensity", table, options.decimal)
    numbers /= {"": 1, "%": 100}.get(unit, np.nan)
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
