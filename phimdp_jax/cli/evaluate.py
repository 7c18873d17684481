"""`phimdp eval`."""

import dataclasses
import json
import warnings
from typing import Annotated

import typer

from phimdp_jax.cli import options, runtime
from phimdp_jax.cli.controller_argument import ControllerPath, load, note
from phimdp_jax.config import layering
from phimdp_jax.support import limits


def command(
    path: ControllerPath,
    env: options.Env,
    assignments: options.EnvSettings = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many runs to sample.")] = 20,
    seed: Annotated[int, typer.Option(metavar="FIRST", help="The first run's seed.")] = 0,
    steps: Annotated[int, typer.Option(metavar="N", help="The length of each run.")] = 5_000,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Score a saved controller in an environment."""
    # What can be refused without JAX is refused first.
    limits.check_run(seeds, seed, steps)
    fields = layering.only_env(layering.parse_settings(assignments or []), "eval")
    layering.environment_table(env)
    controller = load(path)

    runtime.configure_jax()
    from phimdp_jax.config.building import build_environment
    from phimdp_jax.runs.evaluating import evaluate

    environment = build_environment(env, fields)
    runtime.print_notes(environment.notes)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: note(str(message))
        result = evaluate(environment, controller, seeds=seeds, seed=seed, steps=steps)
    print(json.dumps(dataclasses.asdict(result)) if as_json else result)
