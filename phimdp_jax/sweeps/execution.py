"""Runs the chunks that a folder lacks, here or on a cluster, and stores each as it ends."""

import contextlib
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Protocol

from phimdp_jax.learning.seeds import Progress, batch_size
from phimdp_jax.learning.sizes import MEMORY_BUDGET
from phimdp_jax.runs.folder import package_versions
from phimdp_jax.support.errors import InputError
from phimdp_jax.sweeps.chunks import Chunk, Outcome, run_chunk
from phimdp_jax.sweeps.manifest import Manifest
from phimdp_jax.sweeps.planning import Plan
from phimdp_jax.sweeps.sweep_folder import SweepFolder, claim

RESULTS_EVERY = 60  # seconds; rewriting results.csv after each chunk would take quadratic time


class Runner(Protocol):
    def slots(self) -> int:
        """How many chunks can run at once."""

    def run(self, chunks: Iterable[Chunk], progress: Progress) -> Iterator[Outcome]:
        """Take chunks only as there is room, and yield each one's results or error."""


class ThisProcess:
    """One chunk at a time, sharded over all local devices."""

    def slots(self) -> int:
        return 1

    def run(self, chunks: Iterable[Chunk], progress: Progress) -> Iterator[Outcome]:
        for chunk in chunks:
            try:
                yield chunk, run_chunk(chunk, progress)
            except Exception as error:  # plugins can raise anything
                yield chunk, error


def open_folder(plan: Plan, out: Path) -> contextlib.AbstractContextManager[SweepFolder]:
    file, cells = plan.file, {name: planned.cell for name, planned in plan.cells.items()}
    packages = package_versions() | plan.requirements.versions
    manifest = Manifest(file.seeds, file.steps, list(file.grid), packages, cells)
    return claim(out, manifest, plan.requirements.versions)


def run_missing(
    plan: Plan,
    folder: SweepFolder,
    runner: Runner,
    memory: int = MEMORY_BUDGET,
    progress: Progress = lambda steps: None,
    warn: Callable[[str], None] = lambda message: None,
) -> set[str]:
    """Finish every cell that can be finished, and return the names of those that failed."""
    failed: set[str] = set()
    folder.forget_errors()

    def wanted(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            if chunk.cell in failed:
                progress(len(chunk.seeds) * chunk.steps)
            else:
                yield chunk

    chunks, due = _chunks(plan, folder, runner, memory), time.monotonic()
    try:
        for chunk, outcome in runner.run(wanted(chunks), progress):
            if not isinstance(outcome, BaseException):
                folder.store_chunk(chunk.cell, outcome)
            elif chunk.cell not in failed:
                failed.add(chunk.cell)
                summary, details = _explain(outcome)
                folder.store_error(chunk.cell, f"{summary}\n\n{details}")
                warn(f"{plan.cells[chunk.cell].cell.label} failed: {summary}")
            if time.monotonic() >= due:
                folder.write_results()
                due = time.monotonic() + RESULTS_EVERY
    except BaseException:
        with contextlib.suppress(OSError):  # the first error is the one to tell of
            folder.write_results()
        raise
    folder.write_results()
    return failed


def _chunks(plan: Plan, folder: SweepFolder, runner: Runner, memory: int) -> Iterator[Chunk]:
    missing = {name: seeds for name in plan.cells if (seeds := folder.missing_seeds(name))}
    if not missing:
        return
    # One width for all cells lets them share compiled code. It is cut down if slots would idle.
    most, parts = max(map(len, missing.values())), -(-runner.slots() // len(missing))
    steps = plan.file.steps
    for name, seeds in missing.items():
        planned = plan.cells[name]
        size = batch_size(planned.env, planned.agent, -(-most // parts), steps, memory)
        for start in range(0, len(seeds), size):
            yield Chunk(name, planned.recipe, seeds[start : start + size], steps, size)


def _explain(error: BaseException) -> tuple[str, str]:
    """An error in one line, and in full."""
    first_line = str(error).strip().partition("\n")[0]
    summary = (
        first_line if isinstance(error, InputError) else f"{type(error).__name__}: {first_line}"
    )
    return summary, "".join(traceback.format_exception(error))
