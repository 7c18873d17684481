"""`phimdp example`."""

from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable
from phimdp_jax.support.new_files import write_new

FILES, STEPS = ("run.sh", "main.c"), 5_000
OPERATOR = """
fields level
actions off, on
level < 60: do on
level > 90: do off
"""


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
) -> None:
    """Write a worked example, which goes from a plant's log to C."""
    if folder.exists():
        raise InputError(f"{folder} exists already; name a new folder")
    texts = {name: resources.files(__name__).joinpath(name).read_text("utf-8") for name in FILES}
    for name, text in (texts | {"log.csv": _operators_log()}).items():
        write_new(folder / name, text)
    print(printable(f"The example is in {folder}. Go there, read run.sh, and run it: sh run.sh"))


def _operators_log() -> str:
    from phimdp_jax.config.building import make_environment
    from phimdp_jax.controllers.controller import Controller

    env, operator = make_environment("water-tower"), Controller.from_rules(OPERATOR).runner()
    plant, rows, is_over, shift = env.open(0), ["shift,level,pump,cost"], True, 0
    for _ in range(STEPS):
        if is_over:
            gauges: Any = plant.reset()
            pump, shift = operator.reset(gauges), shift + 1
        after, reward, _, is_over = plant.step(env.spec.actions.index(pump))
        rows.append(f"{shift},{gauges[0]},{pump},{-reward:z.2f}")
        gauges, pump = after, operator.step(after)
    return "\n".join(rows) + "\n"
