"""Action-value iteration that stays accurate in float32 as the discount nears 1.

With γ = 0.999999 values are near 10⁷, where float32 numbers are a whole unit apart. So they are
kept relative to the best state. Sweeps are damped, so that they converge on periodic chains.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phimdp_jax.core.indexing import lookup

DAMPING = 0.75  # full steps would oscillate for ever on a periodic chain
TOLERANCE = 2e-6  # as a share of the largest reward
ROUNDING = 5e-7  # what float32 loses, as a share of a value
NARROW = 3  # wide rows are summed this many percepts at a time


class ActionValues(NamedTuple):
    """The true values are `values + rate / (1 - discount)`."""

    values: Array  # [S, A] float32; -inf where the action is not allowed
    rate: Array  # [] float32: the reward per step, taken off to keep values small; 0 if episodic


def iterate_values(
    next_state: Array,
    probabilities: Array,
    rewards: Array,
    discount: ArrayLike,
    *,
    episodic: bool,
    allowed: Array | None = None,
    max_sweeps: ArrayLike = 2_000,
    availability: Array | None = None,
) -> ActionValues:
    """Solve a tabular MDP by action-value iteration, accurately in float32 as the discount nears 1.

    Args:
        next_state: [S, A, P] int32, the P successors of each state and action.
        probabilities: [S, A, P]. If `episodic`, what a row lacks of 1 ends the episode.
        rewards: [S, A], the expected reward.
        discount: from 0 to 1.
        episodic: whether values are absolute, rather than relative to the best state's.
        allowed: [S, A] bool, at least one action a state.
        max_sweeps: the most sweeps, and so the furthest horizon, before the values are returned.
        availability: [S, A], the chance that an allowed action is there at a visit. A state is
            then worth the best action that is there (Boutilier et al., 2018).

    The result has `values` [S, A], which are -inf where an action is not allowed, and `rate` [],
    which is 0 if `episodic`. The true values are `values + rate / (1 - discount)`.

    Sweeps stop when each state's value moves at a steady rate that no other action would beat.
    That covers states that cannot reach each other, whose values never stop drifting apart.
    """
    allowed = jnp.ones(rewards.shape, bool) if allowed is None else allowed
    solve = functools.partial(_iterate_as_needed, episodic)
    if jax.default_backend() == "cpu":
        # Seeds need very different numbers of sweeps, and a core gains nothing by waiting.
        solve = jax.custom_batching.sequential_vmap(solve)
    limits = (jnp.float32(discount), jnp.int32(max_sweeps))
    model = (next_state, jnp.float32(probabilities), jnp.float32(rewards))
    return solve(model, allowed, availability, *limits)


def chosen_shares(values: Array, availability: Array) -> Array:
    """[S, A]: how often each action is the best by `values` [S, A] among those that are there.

    Actions are taken to be there independently, and the worst whenever no other is.
    """
    order = jnp.argsort(jnp.where(availability > 0, -values, jnp.inf), axis=1)
    chances = jnp.take_along_axis(availability, order, 1)
    is_worst = jnp.arange(values.shape[1])[None] == (chances > 0).sum(1, keepdims=True) - 1
    chances = jnp.where(is_worst, 1, chances)
    none_better = jnp.cumprod(jnp.pad(1 - chances[:, :-1], ((0, 0), (1, 0)), constant_values=1), 1)
    return jnp.take_along_axis(chances * none_better, jnp.argsort(order, axis=1), 1)


def _iterate_as_needed(
    episodic: bool, model: tuple[Array, ...], allowed: Array, availability: Any, *limits: Array
) -> ActionValues:
    """Sorting the actions at each sweep is slow, so it is done only if some come and go."""

    def solve(chances: Array | None) -> ActionValues:
        return _iterate(episodic, model, allowed, chances, *limits)

    if availability is None:
        return solve(None)
    chances = jnp.where(allowed, availability, 0)
    return jax.lax.cond(jnp.all(chances == allowed), lambda _: solve(None), solve, chances)


def _iterate(
    episodic: bool,
    model: tuple[Array, ...],
    allowed: Array,
    availability: Array | None,
    discount: Array,
    max_sweeps: Array,
) -> ActionValues:
    next_state, probabilities, rewards = model
    expect = _expectation(next_state, probabilities)
    permitted, rewards = allowed.T, rewards.T  # [A, S]: long rows vectorise
    tolerance = TOLERANCE * jnp.max(jnp.abs(jnp.where(permitted, rewards, 0)))

    def best(table: Array) -> Array:
        return jnp.max(jnp.where(permitted, table, -jnp.inf), axis=0)

    def worth(table: Array) -> Array:
        if availability is None:
            return best(table)
        return jnp.sum(chosen_shares(table.T, availability) * table.T, axis=1)

    class Sweep(NamedTuple):
        number: Array
        state_values: Array
        action_values: Array
        residual: Array
        move: Array
        settled: Array

    def sweep(last: Sweep) -> Sweep:
        action_values = rewards + discount * expect(last.state_values)
        residual = worth(action_values) - last.state_values
        slack = tolerance + ROUNDING * jnp.abs(last.state_values)
        if episodic:
            move, settled = residual, jnp.abs(residual) <= slack
        else:
            move = DAMPING * (residual - jnp.max(residual))
            catching_up = best(action_values - last.action_values) - last.move
            settled = jnp.maximum(jnp.abs(residual - last.residual), catching_up) <= slack
        values = last.state_values + move
        return Sweep(last.number + 1, values, action_values, residual, move, jnp.all(settled))

    zeros = jnp.zeros(rewards.shape[1], jnp.float32)
    first = Sweep(jnp.int32(0), zeros, rewards, zeros + jnp.inf, zeros, jnp.array(False))
    last = jax.lax.while_loop(lambda s: ~s.settled & (s.number < max_sweeps), sweep, first)
    rate = jnp.float32(0) if episodic else jnp.max(last.residual)
    return ActionValues(jnp.where(allowed, last.action_values.T - rate, -jnp.inf), rate)


def _expectation(next_state: Array, probabilities: Array) -> Callable[[Array], Array]:
    """The function from state values [S] to their expectation after each action [A, S]."""
    width = next_state.shape[-1]
    successors, weights = next_state.T, probabilities.T  # [P, A, S]
    if width <= 2 * NARROW:
        return lambda values: _weighted_sum(values, successors, weights)

    # Wide rows are mostly zeros: move the rest to the front, and stop where they end.
    possible = weights > 0
    place = jnp.where(possible, jnp.cumsum(possible, axis=0) - 1, width + NARROW)
    _, action, state = jnp.indices(weights.shape, sparse=True)
    groups = (jnp.max(possible.sum(0)) + NARROW - 1) // NARROW

    def packed(table: Array) -> Array:
        room = jnp.zeros((-(-width // NARROW) * NARROW, *table.shape[1:]), table.dtype)
        room = room.at[place, action, state].set(table, mode="drop")
        return room.reshape(-1, NARROW, *table.shape[1:])

    successors, weights = packed(successors), packed(weights)
    return lambda values: jax.lax.fori_loop(
        0,
        groups,
        lambda group, total: total + _weighted_sum(values, successors[group], weights[group]),
        jnp.zeros(weights.shape[2:], jnp.float32),
    )


def _weighted_sum(values: Array, successors: Array, weights: Array) -> Array:
    terms = (w * lookup(values, s) for w, s in zip(weights, successors, strict=True))
    return functools.reduce(jnp.add, terms)  # unrolled, so the order of the sum is fixed
