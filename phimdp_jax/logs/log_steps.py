"""Turns a log's columns, from a file or from arrays, into alphabets and a history."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.spec import Spec
from phimdp_jax.logs.csv_columns import Column
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

MAX_DECLARED_REWARDS = 64  # no agent has more levels, so a longer list says nothing
MAX_REWARD = 1e18  # its square is still a float32
_FLAGS = dict.fromkeys(("true", "1", "1.0", "yes", "y", "t"), True)
_FLAGS |= dict.fromkeys(("false", "0", "0.0", "no", "n", "f"), False)

Where = Callable[[int], str]
"""Names a row in errors."""


class Log(NamedTuple):
    spec: Spec
    steps: dict[str, np.ndarray]  # the per-step fields of a `History`, each [N]
    rows: int  # at least N: a row whose outcome is unknown makes no step


def build_log(
    columns: Mapping[str, Column], rewards: np.ndarray, where: Where, saved: Spec | None = None
) -> Log:
    """`columns` hold text, and `rewards` is [rows]. `saved` gives the order of the alphabets."""
    for row in np.flatnonzero(~(np.abs(rewards) <= MAX_REWARD))[:1]:
        limit = f"from -{MAX_REWARD:g} to {MAX_REWARD:g}"
        raise InputError(f"{where(row)}: the reward should be a number {limit}, not {rewards[row]}")
    rewards = rewards.astype(np.float32)
    ends, terminated = _episodes(columns, where)
    seen = {role: columns[role] for role in ("observation", "next_observation") if role in columns}
    known = (saved.actions, saved.observations) if saved else ((), ())
    action_labels, (actions,) = _symbols(
        {"action": columns["action"]}, known[0], limits.MAX_ACTIONS, where
    )
    labels, (observations, *given) = _symbols(seen, known[1], limits.MAX_OBSERVATIONS, where)
    following = np.roll(observations, -1)
    if given:
        after = given[0]
        for row in np.flatnonzero((after < 0) & ~terminated)[:1]:
            raise InputError(f"{where(row)}: the next_observation is empty")
        for row in np.flatnonzero((after != following) & ~ends)[:1]:
            raise InputError(
                f"{where(row)}: the next_observation is {labels[after[row]]!r}, but the next row "
                f"observes {labels[following[row]]!r}. If an episode ends here, mark it"
            )
        kept = np.ones_like(ends)
    else:
        after, kept = np.where(ends, 0, following), terminated | ~ends
    if not kept.any():
        raise InputError(f"{where(0)}: the log is too short: nothing follows any of its actions")
    steps = {
        "observations": observations,
        "actions": actions,
        "rewards": rewards,
        "next_observations": np.maximum(after, 0),
        "terminated": terminated,
        "first": np.roll(ends, 1),
    }
    episodic = bool(ends[:-1].any() or terminated.any() or (saved and saved.episodic))
    values = _reward_values(rewards[kept], saved)
    spec = Spec(action_labels, labels, rewards=values, episodic=episodic, logged=True)
    return Log(spec, {name: column[kept] for name, column in steps.items()}, len(rewards))


def _reward_values(rewards: np.ndarray, saved: Spec | None) -> tuple[float, ...] | None:
    values = np.unique(rewards)
    if saved and (saved.rewards is None or np.isin(values, np.array(saved.rewards, "f")).all()):
        return saved.rewards
    return tuple(values.tolist()) if len(values) <= MAX_DECLARED_REWARDS else None


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _natural_order(label: str) -> Any:
    """Numbers by their value, and `s2` before `s10`."""
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label):
        return 0, float(label), label
    return 1, re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), label), label


def _symbols(
    columns: Mapping[str, Column], known: Sequence[str], limit: int, where: Where
) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """One alphabet for the columns, and each column [rows] in it; -1 is an empty cell."""
    index = {_tidy(label): at for at, label in enumerate(known)}
    index |= {label: at for at, label in enumerate(known)}
    new: set[str] = set()
    for role, column in columns.items():
        for code, label in enumerate(map(_tidy, column.values)):
            if label and label not in index:
                new.add(label)
            if not label and label not in index and role != "next_observation":
                raise InputError(f"{where(column.first_row(code))}: the {role} is empty")
            if len(known) + len(new) > limit:
                raise InputError(
                    f"{where(column.first_row(code))}: too many different {role}s: the limit is "
                    f"{limit:,}. Each text is a label of its own, so round or group measurements"
                )
    labels = (*known, *sorted(new, key=_natural_order))
    index |= {label: at for at, label in enumerate(labels) if at >= len(known)}
    return labels, [
        np.array([index.get(v, index.get(_tidy(v), -1)) for v in c.values], np.int32)[c.codes]
        for c in columns.values()
    ]


def _flags(column: Column, role: str, where: Where) -> np.ndarray:
    values = [_FLAGS.get(value.strip().lower()) for value in column.values]
    if None in values:
        code = values.index(None)
        raise InputError(
            f"{where(column.first_row(code))}: {role} should be true, false, 1 or 0, "
            f"not {column.values[code][:40]!r}"
        )
    return np.array(values)[column.codes]


def _episodes(columns: Mapping[str, Column], where: Where) -> tuple[np.ndarray, np.ndarray]:
    """[rows] bool: the rows that the next one does not follow from, and those that terminate."""
    never = np.zeros(len(columns["action"].codes), bool)
    terminated, truncated = (
        _flags(columns[role], role, where) if role in columns else never
        for role in ("terminated", "truncated")
    )
    ends = terminated | truncated
    ends[-1] = True
    if "episode" in columns:
        changes = _episode_changes(columns["episode"], where)
        ends |= changes
        if "terminated" not in columns:
            terminated = changes & ~truncated
    return ends, terminated


def _episode_changes(column: Column, where: Where) -> np.ndarray:
    """[rows] bool: the last row of each episode."""
    numbering: dict[str, int] = {}
    numbers = [numbering.setdefault(_tidy(value), len(numbering)) for value in column.values]
    episodes = np.array(numbers)[column.codes]
    if "" in numbering:
        raise InputError(
            f"{where(int(np.argmax(episodes == numbering[''])))}: the episode is empty"
        )
    for row in np.flatnonzero(np.diff(episodes) < 0)[:1] + 1:
        raise InputError(
            f"{where(row)}: episode {column.values[column.codes[row]][:40]!r} starts again. Keep "
            "each episode's rows together and in order, and give each episode its own name"
        )
    return np.append(np.diff(episodes) != 0, True)
