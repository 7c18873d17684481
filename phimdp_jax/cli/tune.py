"""`phimdp tune`."""

from typing import TYPE_CHECKING, Annotated

import typer

from phimdp_jax.cli import options, runtime
from phimdp_jax.cli.controller_argument import ControllerPath, load
from phimdp_jax.cli.progress import progress_bar
from phimdp_jax.config import layering
from phimdp_jax.learning.checkpoints import checkpoints as every_checkpoint
from phimdp_jax.runs import folder
from phimdp_jax.runs.rows import headline_metric
from phimdp_jax.support import limits
from phimdp_jax.support.escaping import printable

if TYPE_CHECKING:
    from phimdp_jax.rules.numbers import Template
    from phimdp_jax.runs.running import Run


def command(
    path: ControllerPath,
    env: options.Env,
    assignments: options.EnvSettings = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many searches.")] = 10,
    seed: Annotated[int, typer.Option(metavar="FIRST", help="The first seed.")] = 0,
    steps: Annotated[int, typer.Option(metavar="N", help="Steps that each seed takes.")] = 20_000,
    out: options.Out = None,
    checkpoints: options.Checkpoints = None,
    resume: options.Resume = False,
) -> None:
    """Tune the numbers of a controller's rules in an environment."""
    # What can be refused without JAX is refused first.
    limits.check_run(seeds, seed, steps)
    due = every_checkpoint(steps, checkpoints)
    fields = layering.only_env(layering.parse_settings(assignments or []), "tune")
    layering.environment_table(env)
    if out is not None and not resume:
        folder.check_free(out)
    controller = load(path)

    runtime.configure_jax()
    from phimdp_jax.config.building import build_environment
    from phimdp_jax.runs.tuning import Tuning

    tuning = Tuning(build_environment(env, fields), env, controller, due)
    runtime.print_notes(tuning.env.notes)
    with runtime.interruptible(), progress_bar("tuning", seeds * steps) as progress:
        result = tuning.run(range(seed, seed + seeds), out, resume, progress)
    print(result, _about_numbers(tuning.template, result), sep="\n\n")
    if out is not None:
        print(printable(f"Results are in {out}. Read the best controller: phimdp show {out}"))


def _about_numbers(start: "Template", result: "Run") -> str:
    """Of the seed that `show` would pick."""
    from phimdp_jax.rules.spelling import number_text
    from phimdp_jax.runs.summary import Summary

    last = [row for row in result.rows if row["steps"] == result.rows[-1]["steps"]]
    seed = max(last, key=lambda row: row[headline_metric(last)])["seed"]
    after = start.values_in(result.controllers[seed].export("rules"))
    lines, table = start.text.split("\n"), [["line", "before", "after", ""]]
    for numeral, value in zip(start.numerals, after, strict=True):
        table.append([str(numeral.line), number_text(numeral.value), number_text(value), ""])
    title, heading, *rows = (
        Summary(f"The numbers of seed {seed}, the best:", table, []).text().split("\n")
    )
    texts = (printable(lines[numeral.line - 1].strip()) for numeral in start.numerals)
    return "\n".join([title, heading.rstrip(), *map(str.__add__, rows, texts)])
