"""`phimdp sweep`."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from phimdp_jax.cli import runtime
from phimdp_jax.cli.progress import progress_bar
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable
from phimdp_jax.sweeps.sweep_file import read_sweep_file

if TYPE_CHECKING:
    from phimdp_jax.sweeps.execution import Runner
    from phimdp_jax.sweeps.planning import Plan
    from phimdp_jax.sweeps.sweep_folder import SweepFolder

RESUME = "Finished chunks are kept, and the same command continues."


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to fill, or to continue.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="The budget of one chunk of seeds.  [default: 2GiB]"),
    ] = None,
) -> None:
    """Run environments x presets x a grid x seeds. The same command continues a stopped sweep."""
    sweep_file, budget = read_sweep_file(file), None if memory is None else _bytes(memory)

    runtime.configure_jax()
    from phimdp_jax.execution.threads import usable_cores
    from phimdp_jax.execution.workers import forked
    from phimdp_jax.reports.study import study_of_sweep
    from phimdp_jax.reports.tables import summary_text
    from phimdp_jax.sweeps.cluster import connect
    from phimdp_jax.sweeps.execution import ThisProcess, open_folder
    from phimdp_jax.sweeps.planning import plan_sweep
    from phimdp_jax.sweeps.sweep_folder import cells_of_earlier_release

    with contextlib.ExitStack() as stack:
        # They share the fits that Python takes part in, and have to be there before JAX starts.
        stack.enter_context(forked(contextlib.ExitStack, 0 if scheduler else usable_cores() - 1))
        plan = plan_sweep(sweep_file, cells_of_earlier_release(out))
        runner: Runner = ThisProcess()
        if scheduler is not None:
            runner = stack.enter_context(connect(scheduler, plan.requirements, _warn))
        folder = stack.enter_context(open_folder(plan, out))
        try:
            failed = _run(plan, folder, runner, budget)
        except (KeyboardInterrupt, OSError):
            _say(f"Stopped. {RESUME}")
            raise
    print(summary_text(study_of_sweep(folder)))
    print(printable(f"Results are in {out}. Compare them: phimdp report {out}"))
    if failed:
        where = folder.cell_path("*" if len(failed) > 1 else min(failed)) / "error.txt"
        _say(f"error: {len(failed):,} of {len(plan.cells):,} cells failed; see {where}")
        raise typer.Exit(1)


def _run(plan: "Plan", folder: "SweepFolder", runner: "Runner", budget: int | None) -> set[str]:
    from phimdp_jax.learning.sizes import MEMORY_BUDGET
    from phimdp_jax.sweeps.execution import run_missing

    cells, file = plan.cells, plan.file
    missing = sum(len(folder.missing_seeds(name)) for name in cells)
    _say(
        f"Cells: {len(cells):,}. Seeds in each: {file.seeds:,}. "
        f"Already done: {len(cells) * file.seeds - missing:,}. To run: {missing:,}."
    )
    for key in (*file.settings, *file.grid):
        if (having := sum(key in cell.recipe.settings for cell in cells.values())) < len(cells):
            _say(f"{key} applies to {having:,} of the cells; the others have no such key.")
    with progress_bar("sweep", max(missing * file.steps, 1)) as progress:
        return run_missing(plan, folder, runner, budget or MEMORY_BUDGET, progress, _warn)


def _bytes(size: str) -> int:
    import pydantic

    with contextlib.suppress(pydantic.ValidationError, OverflowError):
        amount = pydantic.TypeAdapter(pydantic.ByteSize).validate_python(size)
        if amount > 0 and size.strip().upper().endswith("B"):  # a bare 4 may well mean 4 GB
            return amount
    raise InputError(f"--memory takes a size with its unit, such as 500MB or 4GiB, not {size!r}")


def _warn(message: str) -> None:
    _say(f"warning: {message}")


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr)
