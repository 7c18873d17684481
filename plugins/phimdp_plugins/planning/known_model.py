"""Plans on an environment's true model, as a yardstick for learning. No agent imports this."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import Controller, Environment, InputError, exact_gain
from phimdp_plugins.planning.point_based import (
    mdp_values,
    point_based_value_iteration,
    spread_out,
    with_unseen_steps,
)
from phimdp_plugins.planning.pomdp import Pomdp, Task
from phimdp_plugins.planning.repair import Checked, repair
from phimdp_plugins.planning.tabulating import tabulate
from phimdp_plugins.planning.walks import walked_beliefs

NODES = 256
ROUNDS = 4  # each plans for the beliefs that the one before meets
SWEEPS, REPAIRS = 100, 20  # two horizons, and more repairs than a graph usually takes
STRAYING = 0.25  # the share of random actions in a walk, to meet the beliefs of better plans too


def plan_on_model(env: Environment) -> Controller:
    """The best controller that point-based planning finds. It sees rewards, as an agent does."""
    if env.model is None:
        raise InputError("planning needs the environment's model, and this one has none")
    model, task, levels, symbol_of_level = tabulate(env.spec, env.model, NODES)
    alphas = jnp.resize(mdp_values(model, task.discount), (NODES, model.rewards.shape[1]))
    actions = jnp.arange(NODES, dtype=jnp.int32) % env.spec.num_actions
    controllers, values = [], []
    for key in jax.random.split(jax.random.key(0), ROUNDS):
        graph, alphas, _, value = _plan(model, task, actions, alphas, key)
        automaton = graph.automaton(jnp.int32(NODES), jnp.asarray(levels), symbol_of_level)
        actions = graph.actions
        controller = Controller(
            actions=env.spec.actions,
            observations=env.spec.observations,
            rewards=levels,
            start=np.asarray(automaton.start),
            policy=np.asarray(actions),
            next_state=np.asarray(automaton.next_state),
        )
        controllers.append(controller.minimized())
        values.append(float(value))
    if env.spec.discount is not None:
        return controllers[np.argmax(values)]
    gains = [exact_gain(env, controller) for controller in controllers]
    return controllers[np.argmax([-np.inf if gain is None else gain for gain in gains])]


@jax.jit
def _plan(model: Pomdp, task: Task, actions: Array, alphas: Array, key: Array) -> Checked:
    walk_key, spread_key, repair_key = jax.random.split(key, 3)
    with jax.default_matmul_precision("highest"):
        met = walked_beliefs(model, task, actions, alphas, jnp.float32(STRAYING), walk_key)
        beliefs = spread_out(met, NODES, spread_key)
        graph, alphas = point_based_value_iteration(model, task, beliefs, jnp.int32(SWEEPS))
        best = repair(model, task, graph, alphas, jnp.int32(REPAIRS), repair_key)
    return best._replace(graph=with_unseen_steps(best.graph, task))
