"""`phimdp describe`."""

import json
from typing import Annotated, Any

import typer

from phimdp_jax.cli import options, runtime
from phimdp_jax.config import layering
from phimdp_jax.support.escaping import printable

SHOWN_LABELS = 12
PLANNED = ("planned_gain", "discounted_return")


def command(
    env: options.Env,
    assignments: options.EnvSettings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plan: Annotated[
        bool, typer.Option("--plan", help="Also plan on the true model, which can take minutes.")
    ] = False,
) -> None:
    """Show an environment's sizes, and what random, fixed and optimal play earn."""
    layering.environment_table(env)
    fields = options.only_env(layering.parse_settings(assignments or []), "describe")

    runtime.configure_jax()
    from phimdp_jax.config.building import build_environment
    from phimdp_jax.evaluation.gain import Exact, random_gain
    from phimdp_jax.evaluation.yardsticks import best_fixed_action, planned_values

    environment = build_environment(env, fields)
    spec, model, sensors = environment.spec, environment.model, environment.spec.sensors
    fixed_action, fixed_gain = best_fixed_action(environment) or (None, None)
    planned = planned_values(environment) if plan else Exact()
    discount = spec.discount if model is None else model.discount
    runtime.print_notes(environment.notes)
    facts = {
        "states": model and model.num_states,
        "actions": spec.num_actions,
        "observations": None if sensors and not sensors.grid else spec.num_observations,
        "fields": sensors and [field.name for field in sensors.fields],
        "episodic": spec.episodic,
        "random_gain": model and random_gain(model),
        "fixed_action": fixed_action,
        "fixed_gain": fixed_gain,
        "planned_gain": planned.gain,
        "optimal_gain": environment.optimal_gain,
        "discount": discount,
        "discounted_return": planned.discounted_return,
    }
    if as_json:
        print(json.dumps(facts))
        return
    for name, value in facts.items():
        if (name == "fields" and not value) or (name.startswith("discount") and discount is None):
            continue
        labels: Any = value if name == "fields" else value and getattr(spec, name, None)
        text = _plain(len(labels) if name == "fields" else value)
        text = "see --plan" if name in PLANNED and model and not plan else text
        if isinstance(labels, tuple | list):
            text += f": {', '.join(labels[:SHOWN_LABELS])}{', ...' * (len(labels) > SHOWN_LABELS)}"
        print(printable(f"{name.replace('_', ' '):{14 if discount is None else 19}}{text}"))


def _plain(value: object) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else f"{value:,}"
