"""What a run has reached so far. With a folder it is stored as it comes, and can be taken up."""

import contextlib
import copy
import csv
import io
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.core.record import Record
from phimdp_jax.core.spec import Spec
from phimdp_jax.learning.results import Row, SeedResult
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.controller_files import edited_rules, store_controller
from phimdp_jax.runs.rows import from_cells, to_csv
from phimdp_jax.runs.traces import store_traces
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.text import read_text

STORE_EVERY = 10  # seconds: a kill loses no more than this, and a short run writes only once


class Ledger:
    """A seed is finished once the row of its last step is stored, and rows are stored last."""

    def __init__(
        self, folder: Path | None, spec: Spec, labels: Row, steps: int, early: Sequence[int] = ()
    ) -> None:
        """The `early` checkpoints are only for the learning curve."""
        self._folder, self._spec, self._labels, self._steps = folder, spec, labels, steps
        self._early = early
        self._taken_up: dict[int, list[Row]] = {}
        self._rows: dict[int, list[Row]] = {}
        self._early_rows: dict[int, list[Row]] = {}
        self._controllers: dict[int, Controller] = {}
        self._unstored: dict[int, SeedResult] = {}
        self._lock, self._due = threading.RLock(), time.monotonic() + STORE_EVERY

    @property
    def rows(self) -> list[Row]:
        return self._labelled(self._rows)

    @property
    def early_rows(self) -> list[Row]:
        return self._labelled(self._early_rows)

    @property
    def controllers(self) -> dict[int, Controller]:
        return dict(sorted(self._controllers.items()))

    def reach(self, seed: int) -> int:
        """The last checkpoint that the seed has a row for, or 0."""
        return self._rows[seed][-1]["steps"] if seed in self._rows else 0

    def take_up(self) -> None:
        """Read what an earlier run has left in the folder."""
        assert self._folder is not None
        self._taken_up = self._read(self._folder / folders.RESULTS)
        self._rows = dict(self._taken_up)
        self._early_rows = self._read(self._folder / folders.EARLY)
        for seed in self._rows if (self._folder / folders.CONTROLLERS).exists() else ():
            self._controllers[seed] = Controller.load(
                path := folders.controller_path(self._folder, seed)
            )
            if edited := edited_rules(path, self._controllers[seed]):
                raise InputError(f"{edited} has been edited, and could be replaced. Move it away")

    def reached(self, results: Sequence[SeedResult]) -> None:
        """Note the checkpoints of seeds that are still learning."""
        with self._lock:
            self._note([r for r in results if r.rows[-1]["steps"] not in self._early])
            if time.monotonic() >= self._due:
                self._store()

    def finished(self, results: Sequence[SeedResult]) -> None:
        with self._lock:
            if self._folder is not None:
                _store_details(self._folder, self._spec, results)
            self._note(results)
            self._store()

    @contextlib.contextmanager
    def keeping(self, seeds: range) -> Iterator[None]:
        """If the block fails, store what was reached, and say so in a note on the exception."""
        try:
            yield
        except BaseException as error:
            if self._folder is not None and self._rows:
                with self._lock, contextlib.suppress(OSError):  # the first error is the one to tell
                    self._store()
                    error.add_note(self._kept(seeds))
            raise

    def _kept(self, seeds: range) -> str:
        reaches = [self.reach(seed) for seed in seeds]
        kept = f"{reaches.count(self._steps):,} of {len(seeds):,} seeds are finished"
        if part_way := [reach for reach in reaches if 0 < reach < self._steps]:
            kept += f", and {len(part_way):,} got as far as step {min(part_way):,}"
        return f"{self._folder} keeps what was reached: {kept}. To finish, repeat it with --resume."

    def _labelled(self, by_seed: dict[int, list[Row]]) -> list[Row]:
        return [self._labels | row for _, rows in sorted(by_seed.items()) for row in rows]

    def _read(self, path: Path) -> dict[int, list[Row]]:
        by_seed: dict[int, list[Row]] = {}
        reader = csv.DictReader(io.StringIO(read_text(path) if path.exists() else "", newline=""))
        try:
            for row in map(from_cells, reader):
                own = {column: row[column] for column in row if column not in self._labels}
                by_seed.setdefault(row["seed"], []).append(own)
        except (ValueError, TypeError, KeyError, csv.Error) as error:
            raise InputError(f"{path}, line {reader.line_num}: damaged ({error})") from None
        return by_seed

    def _note(self, results: Sequence[SeedResult]) -> None:
        for result in results:
            seed, early = result.seed, [row for row in result.rows if row["steps"] in self._early]
            self._rows[seed] = [*self._taken_up.get(seed, ()), *result.rows[len(early) :]]
            self._early_rows |= {seed: early} if early else {}
            self._unstored[seed] = copy.copy(result)
            if result.controller is not None:
                self._controllers[seed] = result.controller

    def _store(self) -> None:
        if (folder := self._folder) is not None and self._unstored:
            for seed, result in self._unstored.items():
                if controller := result.controller or (result.latest and result.latest()):
                    store_controller(controller, folder, seed)
                if result.saved is not None:
                    write_atomically(folders.learner_path(folder, seed), result.saved())
            if self._early_rows:
                write_atomically(folder / folders.EARLY, to_csv(self.early_rows))
            write_atomically(folder / folders.RESULTS, to_csv(self.rows))
        self._unstored, self._due = {}, time.monotonic() + STORE_EVERY


def _store_details(folder: Path, spec: Spec, results: Sequence[SeedResult]) -> None:
    for result in results:
        if result.history is not None:
            from phimdp_jax.logs.history_log import write_history, write_record

            path = folders.history_path(folder, result.seed)
            if isinstance(result.history, Record):
                write_record(spec, result.history, path, result.outputs)
            else:
                write_history(spec, result.history, path)
    store_traces(folder, results)
