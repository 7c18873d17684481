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
from phimdp_plugins.planning.pomdp import Pomdp, Task, normalised
from phimdp_plugins.planning.repair import Checked, repair
from phimdp_plugins.planning.tabulating import tabulate

NODES = 256
ROUNDS = 4  # each plans for the beliefs that the one before meets
SWEEPS, REPAIRS = 100, 20  # two horizons, and more repairs than a graph usually takes
WALKERS, WALK = 32, 128  # 16 beliefs for each node to be chosen from
STRAYING = 0.25  # the share of random actions in a walk, to meet the beliefs of better plans too


def plan_on_model(env: Environment) -> Controller:
    """The best controller that point-based planning finds. It sees rewards, as an agent does."""
    if env.model is None:
        raise InputError("planning needs the environment's model, and this one has none")
    model, task, levels, symbol_of_level = tabulate(env.spec, env.model, NODES)
    alphas = jnp.resize(mdp_values(model, task.discount), (NODES, model.rewards.shape[1]))
    actions = jnp.arange(NODES, dtype=jnp.int32) % env.spec.num_actions
    controllers = []
    for key in jax.random.split(jax.random.key(0), ROUNDS):
        graph, alphas, _, _ = _plan(model, task, actions, alphas, key)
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
    gains = [exact_gain(env, controller) for controller in controllers]
    return controllers[np.argmax([-np.inf if gain is None else gain for gain in gains])]


@jax.jit
def _plan(model: Pomdp, task: Task, actions: Array, alphas: Array, key: Array) -> Checked:
    walk_key, spread_key, repair_key = jax.random.split(key, 3)
    with jax.default_matmul_precision("highest"):
        beliefs = spread_out(_walk(model, task, actions, alphas, walk_key), NODES, spread_key)
        graph, alphas = point_based_value_iteration(model, task, beliefs, jnp.int32(SWEEPS))
        best = repair(model, task, graph, alphas, jnp.int32(REPAIRS), repair_key)
    return best._replace(graph=with_unseen_steps(best.graph, task))


def _walk(model: Pomdp, task: Task, actions: Array, alphas: Array, key: Array) -> Array:
    """[M, H]: the beliefs met by mostly taking the `actions` [N] of the best `alphas` [N, H]."""

    def opening(key: Array) -> Array:
        return model.starts[jax.random.categorical(key, jnp.log(task.openings))]

    def step(belief: Array, key: Array) -> tuple[Array, Array]:
        keys = jax.random.split(key, 4)
        random = jax.random.randint(keys[0], (), 0, len(model.rewards))
        greedy = actions[jnp.argmax(alphas @ belief)]
        action = jnp.where(jax.random.bernoulli(keys[1], STRAYING), random, greedy)
        joint = (belief @ model.transitions[action])[:, None] * model.emissions[action][None]
        kind = jax.random.categorical(keys[2], jnp.log(joint.sum(2).ravel()))
        symbol, outcome = jnp.divmod(kind, joint.shape[1])
        ended = outcome == len(model.starts)
        return jnp.where(ended, opening(keys[3]), normalised(joint[symbol, outcome])), belief

    def walk(keys: Array) -> Array:
        return jax.lax.scan(step, opening(keys[0]), keys[1:])[1]

    return jnp.concatenate(jax.vmap(walk)(jax.random.split(key, (WALKERS, WALK + 1))))
