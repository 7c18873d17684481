"""Plays any controller in a model of clones. It takes no real steps."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, Spec, lookup
from phimdp_plugins.feature_maps.clones.model import CloneModel

RUNS, RUN_STEPS = 32, 400  # all controllers share their luck, so that small differences show


@jax.jit(static_argnames="spec")
def imagined_value(
    spec: Spec, model: CloneModel, openings: Array, automaton: Automaton, actions: Array
) -> Array:
    """[]: the gain or an episode's discounted return. `openings` [O] are the starts' shares.

    An action that was never tried after an observation changes nothing, and pays the worst reward.
    """
    moves, (seen, clones) = model.moves, model.starts.shape
    used = jnp.sum(moves.counts > 0, dtype=jnp.int32)
    pairs = jnp.arange(seen * spec.num_actions + 1)
    bounds = jnp.minimum(jnp.int32(jnp.searchsorted(moves.pairs, pairs)), used)
    running = jnp.cumsum(jnp.pad(model.blocks.sum(2), ((1, 0), (0, 0))), axis=0)
    worst = jnp.min(moves.rewards, where=moves.counts > 0, initial=jnp.inf)

    def drawn_move(low: Array, high: Array, clone: Array, uniform: Array) -> Array:
        """By a binary search among the pair's moves."""
        point, move = lookup(running, low, clone) + uniform, jnp.minimum(low, used - 1)
        for power in reversed(range((2 * seen + 1).bit_length())):
            probe = move + 2**power
            is_past = lookup(running, jnp.minimum(probe, used), clone) <= point
            move = jnp.where((probe < high) & is_past, probe, move)
        return move

    def step(now: tuple[Array, ...], drawn: Any) -> Any:
        (observation, clone, state), (uniforms, fresh) = now, drawn
        pair = observation * spec.num_actions + (action := lookup(actions, state))
        low, high = lookup(bounds, pair), lookup(bounds, pair + 1)
        move = drawn_move(low, high, clone, uniforms[0])
        chances = jnp.cumsum(lookup(model.blocks, move, clone), axis=1)
        onward = jnp.sum(chances[:, :-1] < uniforms[1, :, None] * chances[:, -1:], 1, dtype="i4")
        target = jnp.where(low < high, lookup(moves.targets, move), observation)
        reward = jnp.where(low < high, lookup(moves.rewards, move), worst)
        # Cutting episodes short at random is what discounts their returns.
        ended = spec.episodic & ((target == seen) | (uniforms[2] > spec.episodic_discount))
        target = jnp.minimum(target, seen - 1)
        after = (target, onward, automaton.step(state, action, target, reward))
        return jax.tree.map(lambda a, b: jnp.where(ended, a, b), fresh, after), (reward, ended)

    uniforms = jax.random.uniform(jax.random.key(0), (RUN_STEPS + 1, 4, RUNS), jnp.float32)
    first = jnp.cumsum(openings[:, None] * model.starts)
    opening, clone = jnp.divmod(jnp.searchsorted(first[:-1], uniforms[:, 3] * first[-1]), clones)
    fresh = jax.tree.map(jnp.int32, (opening, clone, lookup(automaton.start, opening)))
    start, later = (jax.tree.map(lambda x, at=at: x[at], fresh) for at in (0, slice(1, None)))
    _, (earned, ended) = jax.lax.scan(step, start, (uniforms[1:], later))
    return earned.sum() / (jnp.maximum(ended.sum(), 1) if spec.episodic else earned.size)
