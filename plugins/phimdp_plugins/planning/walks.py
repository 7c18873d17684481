"""Beliefs to plan for, from imagined steps."""

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.planning.pomdp import Pomdp, Task, normalised

WALKERS, WALK = 32, 128  # 16 beliefs for each node to be chosen from


@jax.jit
def walked_beliefs(
    model: Pomdp, task: Task, actions: Array, alphas: Array, straying: Array, key: Array
) -> Array:
    """[M, H]: the beliefs met by taking the `actions` [N] of the best `alphas` [N, H].

    A share `straying` of the actions are random.
    """

    def opening(key: Array) -> Array:
        return model.starts[jax.random.categorical(key, jnp.log(task.openings))]

    def step(belief: Array, key: Array) -> tuple[Array, Array]:
        keys = jax.random.split(key, 4)
        random = jax.random.randint(keys[0], (), 0, len(model.rewards))
        greedy = actions[jnp.argmax(alphas @ belief)]
        action = jnp.where(jax.random.bernoulli(keys[1], straying), random, greedy)
        joint = (belief @ model.transitions[action])[:, None] * model.emissions[action][None]
        kind = jax.random.categorical(keys[2], jnp.log(joint.sum(2).ravel()))
        symbol, outcome = jnp.divmod(kind, joint.shape[1])
        ended = outcome == len(model.starts)
        return jnp.where(ended, opening(keys[3]), normalised(joint[symbol, outcome])), belief

    def walk(keys: Array) -> Array:
        return jax.lax.scan(step, opening(keys[0]), keys[1:])[1]

    return jnp.concatenate(jax.vmap(walk)(jax.random.split(key, (WALKERS, WALK + 1))))
