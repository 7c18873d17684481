"""The choice for a fixed log. No trial can correct it, so memory has to pay for itself twice.

It must shorten the description of the log, and it must earn more than chance could explain.
"""

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History, Spec
from phimdp_plugins.agents.portfolio.aligning import item
from phimdp_plugins.agents.portfolio.candidates import Pool
from phimdp_plugins.agents.portfolio.contenders import Contender

CONVINCING = 5  # bits: a log with no memory in it saves so many at most once in 2⁵ times
LUCK = 0.5
"""Standard errors, for each root of the number of states: what fitting noise seems to earn."""


def choose_for_log(
    spec: Spec, history: History, pool: Pool, saved_bits: Array, plain: Contender
) -> tuple[Contender, Array]:
    """The controller to report, and its source.

    `plain` is planned on the last observation alone. The judge's description of the log is
    `saved_bits` shorter than that one's.
    """
    sources = len(pool.claims)
    values = pool.judged[-sources:-1]  # the fixed action is a case of the memoryless policy
    states = pool.contenders.automaton.num_states[-sources:-1].at[-1].set(0)
    price = LUCK * jnp.sqrt(jnp.float32(states)) * _standard_error(spec, history)
    source, memoryless = jnp.int32(jnp.argmax(values - price)), sources - 2
    best = item(pool.contenders, len(pool.judged) - sources + source)
    has_memory = saved_bits > CONVINCING
    chosen = jax.tree.map(lambda one, other: jnp.where(has_memory, one, other), best, plain)
    return chosen, jnp.where(has_memory, source, memoryless)


def _standard_error(spec: Spec, history: History) -> Array:
    """Of the log's reward per step or, in an episodic task, per episode."""
    spread = jnp.std(history.rewards, where=history.valid)
    units = jnp.sum(history.first & history.valid) if spec.episodic else history.length
    return spread * jnp.sqrt(jnp.float32(history.length)) / jnp.float32(units)
