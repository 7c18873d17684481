"""`phimdp describe`."""

import json
from typing import Annotated, Any

import typer

from phimdp_jax.cli import options, runtime
from phimdp_jax.config import layering
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable, quoted

SHOWN_LABELS = 12
SAMPLED_STEPS = 5_000  # as in a run's evaluations, which the figures are compared with
PLANNED = ("planned_gain", "discounted_return")


def command(
    env: options.Env,
    assignments: options.EnvSettings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plan: Annotated[
        bool, typer.Option("--plan", help="Also plan on the true model, which can take minutes.")
    ] = False,
    steps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Sample random and fixed play for so many steps; 0 for none. "
            f"The default is {SAMPLED_STEPS:,} where the gains are not exact.",
        ),
    ] = None,
) -> None:
    """Show an environment's sizes, and what random, fixed and optimal play earn."""
    layering.environment_table(env)
    fields = layering.only_env(layering.parse_settings(assignments or []), "describe")
    limits.check_range("steps", steps or 0, 0, limits.MAX_STEPS)

    runtime.configure_jax()
    from phimdp_jax.config.building import build_environment
    from phimdp_jax.evaluation.gain import Exact, random_gain
    from phimdp_jax.evaluation.yardsticks import best_fixed_action, planned_values
    from phimdp_jax.runs.blind_play import Earned, best_constant_play, random_play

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
    if spec.takes_only_numbers:
        if steps:
            raise InputError(
                "--steps: random and fixed play are sampled only for a list of actions"
            )
        bounds = (
            f"{x.name} from {x.low:g} to {x.high:g}{' whole' * x.is_whole}" for x in spec.outputs
        )
        facts |= {"actions": None, "outputs": [*bounds]}
    elif steps is None:
        steps = SAMPLED_STEPS if None in (facts["random_gain"], fixed_gain) else 0
    at_random = random_play(environment, steps) if steps else Earned()
    best_action, fixed = best_constant_play(environment, steps) if steps else (None, Earned())
    if as_json:
        sampled = {
            "sampled_random_reward": at_random.reward,
            "sampled_random_return": at_random.episode_return,
            "sampled_fixed_action": best_action,
            "sampled_fixed_reward": fixed.reward,
            "sampled_fixed_return": fixed.episode_return,
        }
        print(json.dumps(facts | sampled))
        return
    if steps:
        facts["random_play"] = _sampled(*at_random, steps)
        facts["fixed_play"] = f"always {quoted(str(best_action))}: {_sampled(*fixed, steps)}"
    for name, value in facts.items():
        is_moot = name == "fields" or (name.startswith("discount") and discount is None)
        if value is None and (is_moot or (model is None and name != "observations")):
            continue
        is_list = isinstance(value, list)
        labels: Any = value if is_list else value and getattr(spec, name, None)
        text = _plain(len(labels) if is_list else value)
        text = "see --plan" if name in PLANNED and model and not plan else text
        if isinstance(labels, tuple | list):
            text += f": {', '.join(labels[:SHOWN_LABELS])}{', ...' * (len(labels) > SHOWN_LABELS)}"
        print(printable(f"{name.replace('_', ' '):{14 if discount is None else 19}}{text}"))


def _sampled(reward: float | None, episode_return: float | None, steps: int) -> str:
    per_episode = "" if episode_return is None else f", {episode_return:,.6g} an episode"
    return f"{reward:.4g} a step{per_episode}  (sampled in {steps:,} steps)"


def _plain(value: object) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else f"{value:,}"
