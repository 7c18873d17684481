"""What each row of a table observed, before its action and after it: labels, or readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax.core.grid import Grid
from phimdp_jax.core.sensors import Sensors
from phimdp_jax.core.spec import NO_LABELS, Spec
from phimdp_jax.logs.bins import Binning, bin_measurements, binning_of, fields_of
from phimdp_jax.logs.labels import alphabet, combine, in_one_case, label, near_duplicates
from phimdp_jax.logs.numerals import is_plain_number
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.readings import are_readings, read_sensors
from phimdp_jax.logs.roles import NAMES, plain_name
from phimdp_jax.logs.table import Column, Table, aligned, end_to_end
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import quoted

NOTHING_OBSERVED, OPENING = "none", "start"
UNBINNED = "If the log follows a rule, that is sought in the readings themselves, not in ranges."
MOST_NAMED = 6  # columns in a phrase
_USUAL = {plain_name(name) for name in (*NAMES["observation"], *NAMES["next_observation"])}


class Observed(NamedTuple):
    labels: tuple[str, ...]
    indices: np.ndarray  # [1 or 2, N] int32: before each action and, if known, after; -1 is unknown
    notes: list[str]
    phrases: tuple[str, ...] | None = None
    binning: Binning | None = None
    sensors: Sensors | None = None  # if they are readings. The indices are then rows of:
    readings: np.ndarray | None = None  # [V, D] float64
    behind: tuple[Sensors, np.ndarray] | None = None  # labels' columns as readings [1 or 2, N, D]


def read_observations(
    table: Table,
    acted: np.ndarray,
    paid: np.ndarray,
    previous: np.ndarray,
    options: LogOptions,
    saved: Spec | None,
) -> Observed:
    """The rows that `acted` [N] set the bins, and those that were also `paid` [N] the alphabet.

    `previous` [N] is the row that each follows from, or -1.
    """
    size, parts = len(acted), _parts(table, previous, options)
    if not parts:
        note = "No column is the observation, so the rules rest on past actions and rewards alone."
        notes = (
            [] if "observation" in (options.columns or {}) else [f"{note} --observation names one."]
        )
        return Observed((NOTHING_OBSERVED,), np.zeros((2, size), np.int32), notes, ("",))
    parts, notes = (parts, []) if saved or options.keeps_case else in_one_case(parts)
    either = table._replace(where=lambda row: table.where(row % size))
    rows = np.resize(acted, len(parts[0].codes))
    may_sense = options.has_perception and options.bins is None and (not saved or saved.sensors)
    if options.labels and not is_plain_number(parts[0].cell(0)):
        may_sense = may_sense and not {*combine(parts).values} <= {*options.labels, ""}
    if may_sense and (saved or options.as_readings or are_readings(parts, rows, either, options)):
        sensors, readings, about_fields = read_sensors(parts, either, options)
        indices = np.arange(len(readings), dtype=np.int32).reshape(-1, size)
        sensors = (saved and saved.sensors) or sensors
        return Observed(
            (NO_LABELS,), indices, notes + about_fields, sensors=sensors, readings=readings
        )
    known = saved.observations if saved and not saved.sensors else ()
    grids, behind = dict[int, Grid](), None if saved else _behind(parts, either, size, options)
    if not known or options.bins:
        parts, grids, about_bins = bin_measurements(parts, rows, either, options)
        notes += about_bins + [UNBINNED] * bool(behind and grids)
    seen = combine(parts, known)
    if not (options.unordered or saved):
        seen, about_openings = _with_openings(
            seen, previous < 0, "observation" not in table.columns
        )
        notes += about_openings
    usable = np.resize(acted & paid & seen.test(bool)[:size], len(rows))
    limit = limits.MAX_OBSERVATIONS
    labels, indices = alphabet(seen, usable, known, "observation", limit, either.where)
    notes += near_duplicates(labels)
    if saved:
        return Observed(labels, indices.reshape(-1, size), notes)
    about = (_phrases(parts, indices, labels), binning_of(parts, grids, indices, labels))
    return Observed(labels, indices.reshape(-1, size), notes, *about, behind=behind)


def _behind(
    parts: list[Column], table: Table, size: int, options: LogOptions
) -> tuple[Sensors, np.ndarray] | None:
    """An operator may add up or compare what is read as labels, unless it is one text column."""
    if not options.has_perception:
        return None
    try:
        sensors, readings, _ = read_sensors(parts, table, options)
    except InputError:  # as labels, they need not be sound numbers
        return None
    is_text = len(parts) == 1 and sensors.fields[0].labels
    return None if is_text else (sensors, readings.reshape(-1, size, len(parts)))


def _parts(table: Table, previous: np.ndarray, options: LogOptions) -> list[Column]:
    """Each column's cells [N], followed by those of any next observations."""
    before, after = (table.columns.get(role, []) for role in ("observation", "next_observation"))
    if after and not before and not options.unordered:  # a row sees what the one before led to
        codes = (np.where(previous < 0, len(part.values), part.codes[previous]) for part in after)
        before = [
            part._replace(codes=own, values=[*part.values, None])
            for part, own in zip(after, codes, strict=True)
        ]
    if not after:
        return before
    if not before or (pairs := aligned([before, after])) is None:
        raise InputError(
            f"the observation has {len(before)} columns and the next_observation has "
            f"{len(after)}; name as many of each with --observation and --next-observation"
        )
    return [*map(end_to_end, pairs)]


def _with_openings(seen: Column, opens: np.ndarray, is_derived: bool) -> tuple[Column, list[str]]:
    """If most episodes begin with nothing observed, that is an observation of its own."""
    is_empty = ~seen.test(bool)[: len(opens)]
    if not is_derived and 2 * np.sum(is_empty & opens) <= opens.sum():
        return seen, []
    name = OPENING
    while name in seen.values:
        name = f"({name})"
    codes = seen.codes.copy()
    codes[: len(opens)][is_empty & (opens | is_derived)] = len(seen.values)
    note = f"Nothing is observed as an episode begins. That has the label {name!r}."
    return seen._replace(codes=codes, values=[*seen.values, name]), [note]


def _phrases(
    parts: Sequence[Column], indices: np.ndarray, labels: Sequence[str]
) -> tuple[str, ...] | None:
    """Such as `status = idle`, unless the columns' names say nothing."""
    names = [field.name for field in fields_of(parts)]
    if len(parts) > MOST_NAMED or all(plain_name(n.partition("[")[0]) in _USUAL for n in names):
        return None
    symbols, rows = np.unique(indices, return_index=True)
    phrases = []
    for row in rows[symbols >= 0]:
        texts = zip(names, (label(part.cell(row)) for part in parts), strict=True)
        said = [f"{name} = {quoted(text)}" for name, text in texts if text]
        phrases.append(" and ".join(said) or "started")
    return tuple(phrases) if len(phrases) == len(labels) else None
