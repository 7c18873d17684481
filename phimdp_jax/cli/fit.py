"""`phimdp fit`."""

import unicodedata
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from phimdp_jax.cli import options, runtime
from phimdp_jax.config import layering
from phimdp_jax.runs import folder
from phimdp_jax.support.escaping import printable

if TYPE_CHECKING:
    from phimdp_jax.logs.log_steps import Log
    from phimdp_jax.runs.fitting import Fitted


def _column(holds: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The column that holds {holds}.")


def command(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV file with a row per step.")],
    preset: options.Preset = layering.DEFAULT_PRESET,
    config: options.ConfigFile = None,
    assignments: options.Settings = None,
    out: options.Out = None,
    observation: Annotated[str | None, _column("what was seen before the action")] = None,
    action: Annotated[str | None, _column("the action")] = None,
    reward: Annotated[str | None, _column("the reward that followed the action")] = None,
    episode: Annotated[str | None, _column("the episode's name")] = None,
    next_observation: Annotated[str | None, _column("what was seen after the action")] = None,
    terminated: Annotated[str | None, _column("whether the episode ended for good")] = None,
    truncated: Annotated[str | None, _column("whether the episode was cut short")] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="The rewards' decimal mark: . or ,")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The file's code page, such as cp1251.")
    ] = None,
) -> None:
    """Learn a controller from a log of observations, actions and rewards."""
    from phimdp_jax.logs.history_log import NAMES, read_log

    # What can be refused without JAX is refused first.
    settings = layering.parse_settings(assignments or [])
    layering.resolve(preset, config, settings)
    if out is not None:
        folder.check_free(out)
    flags = (observation, action, reward, episode, next_observation, terminated, truncated)
    columns = {role: name for role, name in zip(NAMES, flags, strict=True) if name is not None}
    log = read_log(path, columns, decimal, encoding)

    runtime.configure_jax()
    from phimdp_jax.runs.fitting import AT_CAPACITY, fit_log, fitting_agent

    fitted = fit_log(fitting_agent(preset, config, settings), log, str(path), preset, out)
    print(_about_log(log), *_about_memory(fitted), sep="\n")
    if fitted.at_capacity:
        print(AT_CAPACITY)
    print("\nRules, oldest event first, with the steps that took the advised action there:")
    print(fitted.controller)
    if out is not None:
        print()
        print(printable(f"The controller is in {folder.controller_path(out, 0)}."))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _loosely(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".0").rstrip(".")


def _about_log(log: "Log") -> str:
    spec, steps = log.spec, len(log.steps["actions"])
    text = f"Log: {_counted(steps, 'step')}"
    if spec.episodic:
        text += f" in {_counted(int(log.steps['first'].sum()), 'episode')}"
    text += f", {_counted(spec.num_observations, 'observation')}"
    text += f", {_counted(spec.num_actions, 'action')}."
    if log.rows > steps:
        text += f" Left out: {_counted(log.rows - steps, 'row')} with no observation after."
    for labels in (spec.observations, spec.actions):
        spellings: dict[str, str] = {}
        for label in labels:
            other = spellings.setdefault(_loosely(label), label)
            if other != label:
                text += f"\nNote: {other!r} and {label!r} count as different labels."
                break
    return text


def _about_memory(fitted: "Fitted") -> list[str]:
    controller, visits = fitted.controller, fitted.visits
    size = (
        f"{_counted(controller.num_states, 'state')}, of which the log visits {sum(visits > 0):,}"
    )
    if controller.contexts is None:
        return [f"Memory: a machine of {size}."]
    steps: Counter[int] = Counter()
    for context, count in zip(controller.contexts, visits, strict=True):
        steps[sum(kind == "observation" for kind, _ in context)] += int(count)
    lines = [f"Memory: {size}. A state reaches back over:"]
    for depth, count in sorted((+steps).items()):
        lines.append(f"  {_counted(depth, 'observation')} in {count / steps.total():.1%} of steps")
    return lines
