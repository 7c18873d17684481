"""Joins a table's rows into steps: what was seen, done and earned, and what came next."""

from typing import NamedTuple

import numpy as np

from phimdp_jax.core.spec import Spec
from phimdp_jax.logs.episodes import Episodes, find_episodes
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.logs.row_values import MAX_REWARD as MAX_REWARD
from phimdp_jax.logs.row_values import RowValues, read_rows
from phimdp_jax.logs.table import Table
from phimdp_jax.support.errors import InputError

MAX_DECLARED_REWARDS = 64  # no agent has more levels, so a longer list says nothing
SAME_READING = 1e-6  # one of the two columns may have been through float32


class Log(NamedTuple):
    spec: Spec
    steps: dict[
        str, np.ndarray
    ]  # the per-step fields of a `History`, each [N]; readings are [N, D]
    episodes: np.ndarray  # [N] int: from 0. After a gap, a step is `first` in the same episode
    propensities: np.ndarray | None  # [N] float64: the chance that the logged action had
    unordered: bool  # no step follows another
    unfinished: int  # rows that make no step, because nothing shows what they led to
    columns: dict[str, list[str]]  # by role: the names of the columns that served
    unused: list[str]  # the names of the others
    notes: list[str]  # what the user should know about how it was read


def build_log(table: Table, options: LogOptions, saved: Spec | None = None) -> Log:
    """`saved` is the spec of the run that wrote the table, if one did."""
    rows = read_rows(table, options, saved)
    if options.unordered and rows.next_observations is None:
        raise InputError("--unordered needs what each action led to; name --next-observation")
    episodes = find_episodes(table, rows.usable, options)
    order, ends = episodes.order, episodes.ends
    numbers = np.cumsum(ends) - ends
    terminated = _last_actions(numbers, rows.acted[order]) & episodes.terminated[ends][numbers]
    after = _next_observations(table, rows, episodes._replace(terminated=terminated), options)
    kept = rows.usable[order] & (terminated | (after >= 0))
    if not kept.any():
        raise InputError(
            f"{table.where(0)}: the log is too short: nothing follows any of its actions"
        )
    taken = order[kept]
    steps = {
        "observations": rows.observations[taken],
        "actions": rows.actions[taken],
        "rewards": rows.rewards[taken],
        "next_observations": np.maximum(after[kept], 0),
        "terminated": terminated[kept],
        "first": np.roll(ends | ~kept, 1)[kept],
    }
    if rows.readings is not None:
        steps["observations"] = rows.readings[steps["observations"]]
        unknown = after[kept, None] < 0
        steps["next_observations"] = np.where(unknown, np.nan, rows.readings[after[kept]])
    # Feature maps expect a fresh start only in an episodic task, so a gap makes it one.
    restarts = not options.unordered and (ends[:-1].any() or steps["first"][1:].any())
    episodic = bool(restarts or terminated.any() or (saved and saved.episodic))
    values = _reward_values(steps["rewards"], saved)
    labels = (rows.action_labels, rows.observation_labels)
    return Log(
        spec=Spec(*labels, values, episodic, logged=True, sensors=rows.sensors),
        steps=steps,
        episodes=np.cumsum(np.append(False, np.diff(numbers[kept]) != 0), dtype=np.int32),
        propensities=None if rows.propensities is None else rows.propensities[taken],
        unordered=options.unordered,
        unfinished=int(rows.usable.sum() - kept.sum()),
        columns=table.names,
        unused=table.unused,
        notes=[*table.notes, *rows.notes, *episodes.notes],
    )


def _last_actions(episodes: np.ndarray, acted: np.ndarray) -> np.ndarray:
    """[N] bool: the last row of each episode that has an action; later ones only observe."""
    rows, last = np.flatnonzero(acted), np.zeros_like(acted)
    last[rows[np.append(np.diff(episodes[rows]) != 0, True)]] = True
    return last


def _next_observations(
    table: Table, rows: RowValues, episodes: Episodes, options: LogOptions
) -> np.ndarray:
    """[N] int32, in the episodes' order: what each row's action led to, or -1."""
    order, labels, readings = episodes.order, rows.observation_labels, rows.readings
    following = np.where(episodes.ends, -1, np.roll(rows.observations[order], -1))
    if rows.next_observations is None:
        return following
    given, matters = rows.next_observations[order], rows.usable[order] & ~episodes.terminated
    for at in np.flatnonzero(matters & (given < 0) & (not options.skip_incomplete))[:1]:
        raise InputError(
            f"{table.where(order[at])}: the next_observation is missing. To do without it, give "
            "--skip-incomplete"
        )
    differs = given != following
    if readings is not None:
        one, other = readings[given], readings[following]
        differs = ~np.isclose(one, other, rtol=SAME_READING, atol=0, equal_nan=True).all(1)
    for at in np.flatnonzero(matters & (given >= 0) & (following >= 0) & differs)[:1]:
        said, seen = (
            labels[index] if readings is None else readings[index].tolist()
            for index in (given[at], following[at])
        )
        raise InputError(
            f"{table.where(order[at])}: the next_observation is {said!r:.200}, but the next row "
            f"observes {seen!r:.200}. If the rows are transitions in no order, give --unordered; "
            "otherwise name the --episode, --time or --truncated column"
        )
    return np.where(given >= 0, given, following)


def _reward_values(rewards: np.ndarray, saved: Spec | None) -> tuple[float, ...] | None:
    values = np.unique(rewards)
    if saved and (saved.rewards is None or np.isin(values, np.array(saved.rewards, "f")).all()):
        return saved.rewards
    return tuple(values.tolist()) if len(values) <= MAX_DECLARED_REWARDS else None
