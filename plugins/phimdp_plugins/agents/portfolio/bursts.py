"""Exploration that keeps going: bursts of actions whose lengths have a heavy tail.

A single random action is undone by the next step of the policy. A burst lasts n steps or more with
probability 1 / n, as in εz-greedy (Dabney, Ostrovski and Barreto, 2021), so now and then it crosses
a long corridor. Half of the bursts repeat one action, and the others draw each action afresh.
"""

import jax
import jax.numpy as jnp
from jax import Array

SCRIPT_STEPS = 2_048  # the script then repeats, but meets the world in other states
LONGEST = 256  # a burst that walks into a wall wastes at most an eighth of the script


@jax.jit(static_argnames="num_actions")
def burst_script(num_actions: int, rate: Array, key: Array) -> Array:
    """[SCRIPT_STEPS] int32: actions, or -1 between bursts. `rate` bursts start at each step."""
    starts, lengths, kinds, own = jax.random.uniform(key, (4, SCRIPT_STEPS), jnp.float32)
    time, options = jnp.arange(SCRIPT_STEPS, dtype=jnp.int32), 2 * num_actions
    ends = time + jnp.int32(1 / jnp.maximum(lengths, 1 / LONGEST))
    # Of the bursts that overlap, the one that ends last has its way.
    codes = jnp.where(starts < rate, ends * options + jnp.int32(kinds * options), 0)
    end, kind = jnp.divmod(jax.lax.cummax(codes), options)
    actions = jnp.where(kind < num_actions, kind, jnp.int32(own * num_actions))
    return jnp.where(time < end, actions, -1)
