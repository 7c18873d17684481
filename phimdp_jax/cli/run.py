"""`phimdp run`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from phimdp_jax.cli import options, runtime
from phimdp_jax.cli.progress import progress_bar
from phimdp_jax.config import layering
from phimdp_jax.learning.checkpoints import chosen_checkpoints
from phimdp_jax.runs import folder
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable


def command(
    env: options.Env,
    preset: options.Preset = layering.DEFAULT_PRESET,
    config: options.ConfigFile = None,
    assignments: options.Settings = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many seeds.")] = 10,
    seed: Annotated[int, typer.Option(metavar="FIRST", help="The first seed.")] = 0,
    steps: Annotated[int, typer.Option(metavar="N", help="Steps that each seed takes.")] = 20_000,
    out: options.Out = None,
    save_history: Annotated[
        bool, typer.Option("--save-history", help="Also store each seed's steps, for `fit`.")
    ] = False,
    checkpoints: options.Checkpoints = None,
    max_states: options.MaxStates = None,
    max_tests: options.MaxTests = None,
    resume: options.Resume = False,
    log: Annotated[
        list[Path] | None,
        typer.Option("--log", metavar="LOG", help="Logged steps, which are each seed's first."),
    ] = None,
    log_columns: Annotated[
        list[str] | None,
        typer.Option("--log-column", metavar="ROLE=COLUMN", help="As in reward=profit."),
    ] = None,
    rules: options.Rules = None,
    without_reward: options.WithoutReward = False,
) -> None:
    """Learn a controller for an environment, with many seeds at once."""
    # What can be refused without JAX is refused first.
    limits.check_run(seeds, seed, steps)
    limits.check_budget(max_states, max_tests)
    report_at = chosen_checkpoints(steps, checkpoints)
    settings = layering.parse_settings(assignments or [])
    settings |= options.NO_REWARD if without_reward else {}
    layering.resolve(preset, config, settings)
    layering.environment_table(env)
    if out is not None and not resume:
        folder.check_free(out)

    from phimdp_jax.runs.painter import curves_png, painter

    with painter() if out is not None else contextlib.nullcontext(curves_png) as draw:
        runtime.configure_jax()
        from phimdp_jax.runs.helpers import helpers
        from phimdp_jax.runs.running import execute, from_log, set_up

        setup = set_up(env, preset, config, settings, max_states, max_tests, rules)
        setup = from_log(setup, log or None, _by_role(log_columns or []), steps)
        runtime.print_notes(setup.notes)
        with (
            runtime.interruptible(),
            helpers(setup.env, setup.agent, seeds, steps, may_fork=True) as workers,
            progress_bar("learning", seeds * steps) as progress,
        ):
            how = (save_history, progress, draw, report_at, resume, workers)
            result = execute(setup, range(seed, seed + seeds), steps, out, *how)
    print(result)
    if out is not None:
        print(printable(f"Results are in {out}."))
        if result.controllers:
            print(printable(f"Read the best controller: phimdp show {out}"))


def _by_role(assignments: list[str]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for role, equals, name in (assignment.partition("=") for assignment in assignments):
        if not equals:
            raise InputError(f"--log-column takes ROLE=COLUMN, such as reward=profit, not {role!r}")
        columns.setdefault(role.replace("-", "_"), []).append(name)
    return columns
