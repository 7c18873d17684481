"""Joins a table's rows into steps: what was seen, done and earned, and what came next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.sensors import Sensors
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation.logged_steps import FEWEST_STEPS, SAME_LENGTH
from phimdp_jax.logs.bins import SAME_READING, Binning
from phimdp_jax.logs.endings import are_caused
from phimdp_jax.logs.episodes import Episodes
from phimdp_jax.logs.options import TERMINATED, TRUNCATED, LogOptions
from phimdp_jax.logs.outputs import outputs_of
from phimdp_jax.logs.rewards import MAX_REWARD as MAX_REWARD
from phimdp_jax.logs.rewards import has_rewards
from phimdp_jax.logs.row_values import RowValues, read_rows
from phimdp_jax.logs.table import Table
from phimdp_jax.support.errors import InputError

MAX_DECLARED_REWARDS = 64  # no agent has more levels, so a longer list says nothing
LONG = 20  # steps: shorter episodes are rounds of something, and their last rows count for much
UNAIDED = "Nothing that is seen or done seems to decide when an episode ends."
READINGS = {
    TERMINATED: "Ends were read as final. If life goes on after them, unrecorded, give",
    TRUNCATED: "Ends were read as mere stops of the record. If nothing follows them, give",
}


class Log(NamedTuple):
    spec: Spec
    steps: dict[str, np.ndarray]  # a `History`'s per-step fields [N]; readings are [N, D]
    episodes: np.ndarray  # [N] int: from 0. After a gap, a step is `first` in the same episode
    propensities: np.ndarray | None  # [N] float64: the chance that the logged action had
    unordered: bool  # no step follows another
    unfinished: int  # rows that make no step, because nothing shows what they led to
    columns: dict[str, list[str]]  # by role: the names of the columns that served
    unused: list[str]  # the names of the others
    notes: list[str]  # what the user should know about how it was read
    phrases: tuple[str, ...] | None = None  # [O]: each observation in its columns' words
    binning: Binning | None = None  # how raw observations become its labels, if that is known
    ends_are_caused: bool = False  # no column says how its episodes end, and the evidence is clear
    read_otherwise: "Callable[[], tuple[str, Log]] | None" = None  # if its ends may be either kind
    has_rewards: bool = True  # or else they are all 0
    behind: tuple[Sensors, np.ndarray, np.ndarray] | None = None  # labels as readings [N, D], twice
    outputs: np.ndarray | None = None  # [N, K]: what each step sent, if the spec takes only numbers


def build_log(table: Table, options: LogOptions, saved: Spec | None = None) -> Log:
    """`saved` is the spec of the run that wrote the table, if one did."""
    if options.unordered and "next_observation" not in table.columns:
        raise InputError("--unordered needs what each action led to; name --next-observation")
    rows, episodes = read_rows(table, options, saved)
    has_several = episodes.ends[:-1].any() and not (options.unordered or saved)
    has_several = has_several and has_rewards(table)  # an imitation does not mind how they end
    if options.episodes_end or not has_several or _are_too_few(table, episodes):
        return _log(table, rows, episodes, options, saved)
    return _by_evidence(table, rows, episodes, options)


def _are_too_few(table: Table, episodes: Episodes) -> bool:
    """So few rows hold no evidence. The ends of files need a reading all the same."""
    return len(episodes.order) < FEWEST_STEPS and table.files is None


def _by_evidence(table: Table, rows: RowValues, episodes: Episodes, options: LogOptions) -> Log:
    """Look at whether the episodes' ends have anything to do with their last steps."""
    is_marked = bool({"terminated", "truncated"} & table.columns.keys())

    def read(ending: str, note: str | None = None) -> Log:
        ended = episodes.ends & (ending == TERMINATED)
        chosen = (
            episodes if is_marked and ending == TERMINATED else episodes._replace(terminated=ended)
        )
        log = _log(table, rows, chosen, options, None)
        return log._replace(notes=[*log.notes, note]) if note else log

    log = read(TERMINATED)
    steps = log.steps
    ages = np.arange(len(log.episodes)) - np.searchsorted(log.episodes, log.episodes)
    if are_caused(
        steps["terminated"], ages, steps["observations"], steps["actions"], steps["rewards"]
    ):
        return log._replace(ends_are_caused=not is_marked and not steps["terminated"].all())
    lengths = np.bincount(log.episodes)
    are_sittings = lengths.mean() >= LONG and lengths.std() > SAME_LENGTH * lengths.mean()
    ending, other = TERMINATED, TRUNCATED
    if not is_marked and (are_sittings or "episode" not in table.columns):
        ending, other = other, ending
    log = read(ending, f"{UNAIDED} {READINGS[ending]} --episodes-end {other}.")
    return log._replace(read_otherwise=lambda: (other, read(other)))


def _log(
    table: Table, rows: RowValues, episodes: Episodes, options: LogOptions, saved: Spec | None
) -> Log:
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
    behind = None
    if rows.behind is not None:
        sensors, (seen, *given) = rows.behind
        last = given[0][order] if given else np.nan
        following = np.where(ends[:, None], last, np.roll(seen[order], -1, axis=0))
        behind = sensors, seen[taken], following[kept]
    # Feature maps expect a fresh start only in an episodic task, so a gap makes it one.
    restarts = not options.unordered and (ends[:-1].any() or steps["first"][1:].any())
    discount = saved.discount if saved and options.discount is None else options.discount
    episodic = bool(restarts or terminated.any() or (saved and saved.episodic))
    episodic |= discount is not None
    values = _reward_values(steps["rewards"], saved)
    labels = (rows.action_labels, rows.observation_labels)
    about: Any = {"logged": True, "sensors": rows.sensors, "discount": discount}
    if (sent := None if rows.numbers is None else rows.numbers[taken]) is not None:
        about["outputs"] = (saved and saved.outputs) or outputs_of(table.columns["action"], sent)
    return Log(
        spec=Spec(*labels, values, episodic, **about),
        outputs=sent,
        steps=steps,
        episodes=np.cumsum(np.append(False, np.diff(numbers[kept]) != 0), dtype=np.int32),
        propensities=None if rows.propensities is None else rows.propensities[taken],
        unordered=options.unordered,
        unfinished=int(rows.usable.sum() - kept.sum()),
        columns=table.names,
        unused=table.unused,
        notes=[*table.notes, *rows.notes, *episodes.notes],
        phrases=rows.phrases,
        binning=rows.binning,
        has_rewards=has_rewards(table),
        behind=behind,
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
    is_needed = matters & (options.unordered | ~episodes.ends) & (not options.skip_incomplete)
    for at in np.flatnonzero(is_needed & (given < 0))[:1]:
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
