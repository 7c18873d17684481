"""Two candidates that are always there: the best memoryless policy, and the best fixed action."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Spec

NAMES = ("memoryless", "fixed-action")
MAX_CHANGES = 10  # tried at each fit; the search goes on from where the last fit left it


class Reactive(NamedTuple):
    """A policy that sees only the current observation."""

    actions: Array  # [O] int32
    value: Array  # []


def best_reactive(
    spec: Spec, value: Callable[[Array], Array], guesses: Array, key: Array
) -> tuple[Reactive, Reactive]:
    """The best memoryless policy that is found, and the best fixed action, by `value`.

    Every fixed action is tried, then the `guesses` [G, O], and then changes of one action in the
    best so far. To find the very best memoryless policy is NP-hard.
    """
    actions, seen = spec.num_actions, spec.num_observations
    constants = jnp.repeat(jnp.arange(actions, dtype=jnp.int32)[:, None], seen, axis=1)
    given = jnp.concatenate([constants, guesses])
    changes = jax.random.permutation(key, seen * (actions - 1))[:MAX_CHANGES]
    changes = jnp.pad(jnp.int32(changes), (len(given), 0))

    def attempt(best: Reactive, inputs: tuple[Array, Array]) -> tuple[Reactive, Array]:
        number, (shift, observation) = inputs[0], jnp.divmod(inputs[1], seen)
        changed = best.actions.at[observation].add(shift + 1) % actions
        policy = jnp.where(number < len(given), given.at[number].get(mode="clip"), changed)
        new = Reactive(policy, value(policy))
        return jax.tree.map(lambda a, b: jnp.where(new.value > best.value, a, b), new, best), new[1]

    start = Reactive(given[0], jnp.float32(-jnp.inf))
    best, values = jax.lax.scan(attempt, start, (jnp.arange(len(changes)), changes))
    return best, Reactive(constants[jnp.argmax(values[:actions])], values[:actions].max())
