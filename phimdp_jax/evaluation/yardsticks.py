"""The two gains that a learned controller is measured between, from the environment's model."""

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.evaluation.gain import Exact, exact_gain, exact_values
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.support.own_plugins import own_plugin


def best_fixed_action(env: Environment) -> tuple[str, float] | None:
    """The label and gain of the best action to take at every step, if there is a model."""
    spec, gains = env.spec, {}
    for action, label in enumerate(spec.actions if env.model else ()):
        controller = Controller(
            actions=spec.actions,
            observations=spec.observations,
            rewards=None,
            start=np.zeros(spec.num_observations, np.int32),
            policy=np.array([action]),
            next_state=np.zeros((1, spec.num_actions, spec.num_observations), np.int32),
        )
        if (gain := exact_gain(env, controller)) is None:
            return None
        gains[label] = gain
    return max(gains.items(), key=lambda item: item[1], default=None)


def planned_values(env: Environment) -> Exact:
    """Those of a controller that is planned on the model: lower bounds on the optima."""
    return exact_values(env, own_plugin("planner")(env))
