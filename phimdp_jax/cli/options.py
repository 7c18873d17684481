"""Options that several commands share, and the rule that none of them is given twice."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from phimdp_jax.support.errors import InputError


class NoRepeatedFlags(TyperGroup):
    """Commands that refuse a second value for a flag, where the parser would drop the first."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None:
            trial = typer.Context(command, parent=ctx, resilient_parsing=True)
            _, _, given = command.make_parser(trial).parse_args(list(rest))
            for flag, times in Counter(given).items():
                if times > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                    raise InputError(f"{flag.opts[0]} takes one value, but is given {times} times")
        return name, command, rest


def _each_key_once(assignments: list[str] | None) -> list[str] | None:
    for key, times in Counter(text.partition("=")[0].strip() for text in assignments or ()).items():
        if times > 1:
            raise InputError(f"--set {key} takes one value, but is given {times} times")
    return assignments


Env = Annotated[
    str,
    typer.Argument(metavar="ENV", help="A registered name, a .pomdp file, gym:ID or gymnax:ID."),
]
Preset = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="The agent: auto learns best, and paper is the published one. `list` has the others.",
    ),
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="TOML that changes the preset.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        callback=_each_key_once,
        help="Change one setting, as in cost.beta=0.5.",
    ),
]
EnvSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="env.KEY=VALUE", callback=_each_key_once, help="Change the environment."
    ),
]
MaxStates = Annotated[
    int | None, typer.Option(metavar="N", help="The most states that the controller may have.")
]
MaxTests = Annotated[
    int | None, typer.Option(metavar="N", help="The most tests that it may make on sensors.")
]
NO_REWARD = {"agent.reads_reward": False}
WithoutReward = Annotated[
    bool, typer.Option("--without-reward", help="The controller is never to read the reward.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Store the results in this folder.")]
Rules = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Rules to start from. Their guards always bind.")
]
Checkpoints = Annotated[
    str | None,
    typer.Option(metavar="WHEN", help="When to evaluate: every:N, log:N, or 100,300,1000."),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on with the run in --out, to the same or more --steps.")
]
