"""Plays the episode that a formula's picture shows."""

import dataclasses

from phimdp_jax.controllers.controller import Controller, Written
from phimdp_jax.controllers.episode import MOST_READINGS, MOST_STEPS, Episode
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import streams
from phimdp_jax.learning.tuning.trials import Trials
from phimdp_jax.rules.numbers import Template


def with_episode(env: Environment, controller: Controller, seed: int) -> Controller:
    """Where there are states, or nothing is computed, a diagram says more."""
    script = script_of(controller)
    if not script or controller.num_states > 1 or not script.rules.fields:
        return controller
    if not (script.rules.outputs or "*" in script.text):
        return controller
    trials = Trials(env, template := Template(script.text))
    with trials.for_seed(seed):
        stream = streams.stream_seed(seed, streams.EVALUATION)
        moments = [*trials.moments(template.values, stream, MOST_STEPS)]
    bound = trials.script(template.values)
    rows, binding = [bound.readings(moment.observation) for moment in moments[:-1]], bound.binding
    readings = {
        field.name: [row[at] for row in rows]
        for at, field in enumerate(script.rules.fields)
        if field.name in script.fields_read[:MOST_READINGS]
    }
    actions = [
        [did[at] for at in binding.places] if script.rules.outputs else [binding.own_actions[did]]
        for did, *_ in moments[1:]
    ]
    return Written(dataclasses.replace(script, episode=Episode.of(readings, actions)))
