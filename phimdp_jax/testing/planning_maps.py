"""What a planning map promises beyond a feature map."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.latent_model import LatentModel
from phimdp_jax.core.pytrees import item
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.feature_map import MapSpace
from phimdp_jax.interfaces.planning_map import Plans
from phimdp_jax.testing import probes
from phimdp_jax.testing.probes import agree, in_range, require, require_array


def probe(planning_map: Any, space: MapSpace) -> dict[str, Any]:
    """Inside `jit`: its plans and its model, and the values of two forms of one controller."""
    spec, memory, levels = space.spec, space.memory(), space.history.reward_levels
    plans, model = planning_map.plans(spec, space.history, memory), planning_map.model(memory)
    require(isinstance(plans, Plans), "`plans` should return `Plans`")
    require(
        jnp.ndim(plans.actions) == jnp.ndim(plans.automata.start) == 2
        and len(plans.actions) == len(plans.automata.start) >= 2,
        "`Plans` should stack the controller to report and at least one to explore with",
    )
    require_array(plans.value, "`Plans.value`", "float32", ())
    require(isinstance(model, LatentModel | None), "`model` should return a `LatentModel` or None")

    def always_first_action(room: int, rewards: Any) -> Any:
        percepts = spec.num_observations * max(len(rewards), 1)
        automaton = Automaton(
            start=jnp.zeros(spec.num_observations, jnp.int32),
            next_state=jnp.zeros((room, spec.num_actions, percepts), jnp.int32),
            num_states=jnp.int32(1),
            rewards=rewards,
        )
        value = planning_map.value(spec, memory, automaton, jnp.zeros(room, jnp.int32))
        require_array(value, "the result of `value`", "float32", ())
        return value

    values = always_first_action(1, levels[:0]), always_first_action(7, levels)
    return {"plans": plans, "model": model, "values": values, "bits": space.bits(space.first())}


def check_found(spec: Spec, found: dict[str, Any], capacity: int) -> None:
    plans, model = found["plans"], found["model"]
    require_array(plans.actions, "`Plans.actions`", "int32", (len(plans.actions), capacity))
    for number in range(len(plans.actions)):
        probes.require_automaton(spec, item(plans.automata, number), capacity)
    require(
        in_range(plans.actions, spec.num_actions),
        f"`Plans.actions` should be from 0 to {spec.num_actions - 1}",
    )
    require(
        np.isfinite([plans.value, found["bits"], *found["values"]]).all(),
        "`Plans.value`, the result of `value` and the space's `bits` should be finite",
    )
    require(
        agree(*found["values"]),
        "`value` changed when a controller got padding states, or read rewards that it ignores",
    )
    if model is not None:
        actions, (_, symbols), hidden = spec.num_actions, model.rewards.shape, model.starts.shape[1]
        shapes = {
            "transitions": (actions, symbols, hidden, hidden),
            "emissions": (actions, spec.num_outcomes, hidden),
            "starts": (spec.num_observations, hidden),
            "reward_sums": (actions, hidden),
            "rewards": (actions, symbols),
        }
        for name, shape in shapes.items():
            require_array(getattr(model, name), f"`LatentModel.{name}`", "float32", shape)
