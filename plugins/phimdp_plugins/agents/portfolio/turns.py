"""The behaviours that take turns until the next fit: first the trials, and then the explorers."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

import phimdp_jax as phi
from phimdp_plugins.agents.portfolio.bursts import SCRIPT_STEPS, burst_script
from phimdp_plugins.agents.portfolio.candidates import Candidates
from phimdp_plugins.agents.portfolio.contenders import Contender

BURST_RATES = (0.03, 0.03, 0.1, 0.1, 0.1)
"""By explorer: 0.1 spends a third of the steps in bursts, and 0.03 lets a long plan play out."""


def explorers_for(turns: int, bits: Array, judge: Array, winning: Array, fits: Array) -> Array:
    """[turns]: the maps that explore. The `winning` source may also be a baseline, past the maps.

    The judge knows best what is unknown, but each map is corrected only by its own steps. A map
    whose `bits` [maps] are infinite has sat this fit out.
    """
    in_turn = fits % len(bits)
    others = [
        jnp.where(jnp.isfinite(bits[in_turn]), in_turn, judge),
        jnp.where(winning < len(bits), winning, judge),
    ]
    return jnp.stack([*others[: turns - 1], *[judge] * max(turns - 2, 1)])


def take_turns(
    spec: phi.Spec,
    candidates: Candidates,
    on_trial: Contender,
    exploring: Array,
    fits: Array,
    key: Array,
) -> phi.Behaviour:
    """Stacked behaviours, for the controllers `on_trial` [T] and the maps `exploring` [E]."""

    def trial(contender: Contender) -> phi.Behaviour:
        return _steered(contender, candidates.blank_memory, jnp.full(SCRIPT_STEPS, -1, jnp.int32))

    def explorer(turn: tuple[Array, Array, Array]) -> phi.Behaviour:
        index, number, rate = turn
        draw_key, burst_key = jax.random.split(jax.random.fold_in(key, number))
        contender, memory = candidates.explorer(index, number, draw_key)
        return _steered(contender, memory, burst_script(spec.num_actions, rate, burst_key))

    # The numbers shift from fit to fit, so that a map with one turn still uses all its explorers.
    numbers = fits + jnp.arange(len(exploring), dtype=jnp.int32)
    rates = jnp.array(BURST_RATES[-len(exploring) :], jnp.float32)
    turns = jax.vmap(trial)(on_trial), jax.lax.map(explorer, (exploring, numbers, rates))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *turns)


def _steered(contender: Contender, memory: object, script: Array) -> phi.Behaviour:
    unnamed = dataclasses.replace(contender.automaton, contexts=jnp.zeros((0, 0), jnp.int32))
    return phi.Behaviour(unnamed, phi.Steering(memory, contender.actions, script))
