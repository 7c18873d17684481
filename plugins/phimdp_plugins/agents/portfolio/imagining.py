"""Plays a controller in the MDP that a map's counts estimate. It takes no real steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, Counts, History, Spec, chosen_shares, lookup

RUNS, RUN_STEPS = 16, 500  # about 1% of noise, less between controllers that share their draws
KNOWN = 0.01  # with less weight than this, the model knows nothing about an action

Valuation = Callable[[Automaton, Array], Array]
"""From an automaton and its actions [S] to the gain, or an episode's discounted return."""


class Draws(NamedTuple):
    """The luck of the runs, which all controllers and models share."""

    uniforms: Array  # [RUN_STEPS + 1, 2, RUNS]
    openings: Array  # [RUN_STEPS + 1, RUNS] int32: the first observation, should an episode start


def draws_for(spec: Spec, history: History, key: Array) -> Draws:
    uniforms = jax.random.uniform(key, (RUN_STEPS + 1, 3, RUNS), jnp.float32)
    return Draws(uniforms[:, :2], _openings(spec, history, uniforms[:, 2]))


def imagination(spec: Spec, model: Counts, draws: Draws, values: Array | None = None) -> Valuation:
    """The values of controllers in `model`. Under masks, `values` [S, A] rank the stand-ins."""
    levels, weights = model.reward_levels, model.outcomes + model.prior
    steps = weights.sum((2, 3))
    known = steps > KNOWN
    rewards = (
        model.reward_sums + (model.prior * levels[None, None, None]).sum((2, 3))
    ) / jnp.maximum(steps, KNOWN)
    # Where the model knows nothing, an action does what it does on the whole.
    # Under masks that says nothing, as it was taken only where it made sense: it does as all do.
    pooled = (0,) if model.allowed is None else (0, 1)
    overall = model.outcomes.sum(pooled).reshape(-1, *weights.shape[2:])
    usual = model.reward_sums.sum(pooled) / jnp.maximum(overall.sum((1, 2)), 1)
    rewards = jnp.where(known, rewards, usual)
    weights = jnp.where(known[:, :, None, None], weights, overall)
    by_outcome, columns = weights.sum(3), spec.num_outcomes - spec.episodic
    successors, reads_rewards = model.successors, len(model.automaton.rewards) > 0
    uniforms, openings = draws
    obey = _obeying(model.availability, values)

    def value(automaton: Automaton, actions: Array) -> Array:
        def step(states: tuple[Array, ...], drawn: Any) -> Any:
            (world, own), ((chance, patience), opening) = states, drawn
            action, chance = obey(world, lookup(actions, own), chance)
            outcome, chance = _draw(lookup(by_outcome, world, action), chance)
            level, _ = _draw(lookup(weights, world, action, outcome), chance)
            # Cutting episodes short at random is what discounts their returns.
            over = (outcome == columns) | (patience > spec.episodic_discount)
            ended, column = spec.episodic & over, jnp.minimum(outcome, columns - 1)
            seen = column if model.followers is None else lookup(model.followers, world, column)

            after = (
                lookup(successors, world, action, column, level if reads_rewards else 0),
                automaton.step(own, action, seen, lookup(levels, level)),
            )
            states = tuple(
                jnp.where(ended, lookup(machine.start, opening), state)
                for machine, state in zip((model.automaton, automaton), after, strict=True)
            )
            return states, (lookup(rewards, world, action), ended)

        start = (model.automaton.start[openings[0]], automaton.start[openings[0]])
        _, (earned, ended) = jax.lax.scan(step, start, (uniforms[1:], openings[1:]))
        return earned.sum() / (jnp.maximum(ended.sum(), 1) if spec.episodic else earned.size)

    return value


def _obeying(availability: Array | None, values: Array | None) -> Callable[..., Any]:
    """From states, wanted actions and uniforms [B] to the actions taken, and uniforms again."""
    if availability is None or values is None:
        return lambda world, wanted, uniforms: (wanted, uniforms)
    # The small part serves a state whose best action is always there, but is not the one wanted.
    stand_ins = chosen_shares(values, availability) + 1e-6 * availability

    def obey(world: Array, wanted: Array, uniforms: Array) -> tuple[Array, Array]:
        is_wanted = wanted[:, None] == jnp.arange(stand_ins.shape[1])[None]
        others = jnp.where(is_wanted, 0, stand_ins[world])
        others /= jnp.maximum(others.sum(1, keepdims=True), 1e-30)
        is_there = lookup(availability, world, wanted)[:, None]
        return _draw(jnp.where(is_wanted, is_there, (1 - is_there) * others), uniforms)

    return obey


def _draw(weights: Array, uniforms: Array) -> tuple[Array, Array]:
    """An index for each row of `weights` [B, n], and what is left of `uniforms`: uniform again."""
    running = jnp.cumsum(weights, axis=1)
    point = uniforms[:, None] * running[:, -1:]
    passed = running[:, :-1] <= point
    index = passed.sum(1, dtype=jnp.int32)
    within = point[:, 0] - jnp.sum(weights[:, :-1] * passed, axis=1)
    width = jnp.take_along_axis(weights, index[:, None], axis=1)[:, 0]
    return index, jnp.clip(within / jnp.maximum(width, 1e-30), 0, 0.999999)


def _openings(spec: Spec, history: History, uniforms: Array) -> Array:
    """First observations, as often as the history had each."""
    if not spec.episodic:
        return jnp.full(uniforms.shape, history.observations[0])
    firsts = history.valid & history.first
    running = jnp.cumsum(jnp.zeros(spec.num_observations).at[history.observations].add(firsts))
    return jnp.int32(jnp.searchsorted(running, uniforms * running[-1], side="right"))
