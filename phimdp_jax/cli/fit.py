"""`phimdp fit`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from phimdp_jax.cli import options, runtime
from phimdp_jax.cli.progress import progress_bar
from phimdp_jax.config import layering
from phimdp_jax.runs import folder
from phimdp_jax.support import limits
from phimdp_jax.support.escaping import printable

Columns = list[str] | None


def _columns(hold: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"A column that holds {hold}.")


def command(
    path: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="Files or folders with a row per step: text, JSON Lines, Parquet, xlsx or npz.",
        ),
    ],
    preset: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="By default auto, or paper if it has the keys that are set."
        ),
    ] = None,
    config: options.ConfigFile = None,
    assignments: options.Settings = None,
    out: options.Out = None,
    observation: Annotated[Columns, _columns("what was seen; several are combined")] = None,
    action: Annotated[Columns, _columns("the action; several are combined")] = None,
    output: Annotated[Columns, _columns("a number that was set, in place of --action")] = None,
    reward: Annotated[
        Columns, _columns("the action's reward, or an expression; several add")
    ] = None,
    cost: Annotated[Columns, _columns("what it cost, or an expression; it is subtracted")] = None,
    episode: Annotated[Columns, _columns("the episode's name; several are combined")] = None,
    time: Annotated[Columns, _columns("a time or a count to sort the rows by")] = None,
    next_observation: Annotated[Columns, _columns("what was seen after the action")] = None,
    terminated: Annotated[Columns, _columns("whether the episode ended for good")] = None,
    truncated: Annotated[Columns, _columns("whether the episode was cut short")] = None,
    propensity: Annotated[str | None, _columns("the chance that the logged action had")] = None,
    bins: Annotated[
        int | None, typer.Option(metavar="N", help="Ranges for a numeric observation; 0 for none.")
    ] = None,
    missed: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="An action that marks a missed trial.")
    ] = None,
    skip_incomplete: Annotated[
        bool, typer.Option("--skip-incomplete", help="Leave out rows with a missing cell.")
    ] = False,
    split_episodes: Annotated[
        bool, typer.Option("--split-episodes", help="A name that comes back is a new episode.")
    ] = False,
    unordered: Annotated[
        bool, typer.Option("--unordered", help="Rows are transitions in no order: use no memory.")
    ] = False,
    episodes_end: Annotated[
        str | None,
        typer.Option(metavar="HOW", help="terminated: for good. truncated: only the record stops."),
    ] = None,
    discount: Annotated[
        float | None, typer.Option(metavar="GAMMA", help="The discount to plan with.")
    ] = None,
    no_header: Annotated[
        bool, typer.Option("--no-header", help="The columns have no names, but numbers from 1.")
    ] = False,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="The numbers' decimal mark: . or ,")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The file's code page, such as cp1251.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The workbook's sheet that holds the log.")
    ] = None,
    max_states: options.MaxStates = None,
    max_tests: options.MaxTests = None,
    rules: options.Rules = None,
    imitate: Annotated[
        bool, typer.Option("--imitate", help="Only recover the rule that the log followed.")
    ] = False,
    without_reward: options.WithoutReward = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print its worth as JSON; the rest goes to stderr.")
    ] = False,
) -> None:
    """Learn a controller from a log of observations, actions and rewards."""
    from phimdp_jax.controllers.storing import has_fields, starting_text
    from phimdp_jax.logs.description import describe_log
    from phimdp_jax.logs.history_log import read_log
    from phimdp_jax.logs.options import LogOptions

    # What can be refused without JAX is refused first.
    settings = layering.parse_settings(assignments or [])
    limits.check_budget(max_states, max_tests)
    if preset is None and (config or settings):
        layering.resolve(file=config, settings=settings)
        runtime.configure_jax()
        from phimdp_jax.runs.fitting import preset_for_log

        preset = preset_for_log(preset, config, settings)
    preset = preset or layering.LOG_PRESET
    settings |= options.NO_REWARD if without_reward else {}  # it has no say in the preset
    tables = layering.resolve(preset, config, settings)
    if out is not None:
        folder.check_free(out)
    named = {
        "observation": observation,
        "action": action,
        "output": output,
        "reward": reward,
        "cost": cost,
        "episode": episode,
        "time": time,
        "next_observation": next_observation,
        "terminated": terminated,
        "truncated": truncated,
        "propensity": propensity,
    }
    reading = LogOptions(
        columns={role: names for role, names in named.items() if names},
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        bins=bins,
        missed=missed or (),
        skip_incomplete=skip_incomplete,
        split_episodes=split_episodes,
        unordered=unordered,
        episodes_end=episodes_end,
        header=not no_header,
        discount=discount,
        has_perception=bool(tables.get("perception")),
        needs_reward=False,  # an agent that cannot imitate says so
        as_readings=has_fields(
            starting_text(rules) if rules else tables.get("agent", {}).get("rules")
        ),
    )
    log = read_log(path, reading)
    words = sys.stderr if as_json else sys.stdout
    print(*describe_log(log), sep="\n", file=words, flush=True)

    runtime.configure_jax()
    from phimdp_jax.cli.fit_output import describe_advice
    from phimdp_jax.learning.racing.pairing import paired
    from phimdp_jax.runs.fitting import as_json as worth_as_json
    from phimdp_jax.runs.fitting import fit_log, fitting_agent, name_of_log

    agent = paired(
        fitting_agent(preset, config, settings, max_states, max_tests, rules), log.spec, settings
    )
    with progress_bar("fitting", 1) as progress:
        advice = fit_log(agent, log, name_of_log(path), preset, out, progress, imitate)
    print(*describe_advice(advice, log, preset), sep="\n", file=words)
    if out is not None:
        print(file=words)
        print(printable(f"The controller is in {folder.controller_path(out, 0)}."), file=words)
    if as_json:
        print(json.dumps(worth_as_json(advice)))
