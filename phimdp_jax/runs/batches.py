"""Divides the seeds that a run has yet to finish into batches that can learn in step."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from phimdp_jax.controllers.wording import counted
from phimdp_jax.learning.resuming import contents
from phimdp_jax.runs.folder import learner_path
from phimdp_jax.runs.ledger import Ledger


class Batch(NamedTuple):
    seeds: list[int]
    checkpoints: list[int]  # those that they have no rows for
    saved: dict[int, Path]  # by seed, unless they start at step 0
    holds_races: bool  # whether those files do


def batches(
    ledger: Ledger, folder: Path | None, seeds: range, checkpoints: Sequence[int], size: int
) -> Iterator[Batch]:
    groups: dict[tuple[int, int, bool], dict[int, Path]] = {}
    for seed in seeds:
        reach, path = ledger.reach(seed), learner_path(folder or Path(), seed)
        if reach < checkpoints[-1]:
            taken, is_race = contents(path) if reach and path.exists() else (0, False)
            # A run that was killed may have saved a seed, but not the rows that led up to it.
            is_ahead = any(reach < checkpoint < taken for checkpoint in checkpoints)
            key = (reach, 0, False) if is_ahead else (reach, taken, is_race)
            groups.setdefault(key, {})[seed] = path
    if again := sum(len(x) for (reach, taken, _), x in groups.items() if reach and not taken):
        note = f"No learner was saved for {counted(again, 'seed')}, so that starts again at step 0."
        warnings.warn(note, stacklevel=2)
    for (reach, taken, is_race), paths in groups.items():
        due = [checkpoint for checkpoint in checkpoints if checkpoint > reach]
        waiting = list(paths)
        for start in range(0, len(waiting), size):
            own = waiting[start : start + size]
            yield Batch(own, due, {seed: paths[seed] for seed in own if taken}, is_race)
