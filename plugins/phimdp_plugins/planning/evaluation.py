"""What a controller earns in a POMDP, from the Markov chain on pairs of node and hidden state.

A controller is given by its `actions` [N] and its `edges` [N, R, O], the successors under those.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import lookup
from phimdp_plugins.planning.grouped import grouped_matmul
from phimdp_plugins.planning.pomdp import Pomdp, Task

BLOCK = 16  # nodes at a time: their transition matrices stay in a core's cache
HORIZON = 96  # steps to average over: several rounds of most tasks, and time to fall into a trap
EPISODE_STEPS = 300  # a discount of 0.99 leaves 5% of the weight beyond this
SETTLED = 1e-4  # so little probability still moves, or is still in the episode


def look_ahead(model: Pomdp, task: Task, actions: Array, edges: Array, alphas: Array) -> Array:
    """[N, H]: the value vectors of one step more, for successors with `alphas` [N', H].

    α_n(s) = R_a(s) + γ Σ_{r,s',o} P(r, s' | s, a) P(o | a, s') α_{edges[n, r, o]}(s')
    """

    def add(total: Array, nodes: Array, moves: Array, emissions: Array, onward: Array) -> Array:
        arriving = jnp.einsum("nos,nos->ns", emissions, lookup(alphas, onward))
        values = jnp.einsum("nst,nt->ns", lookup(model.matrices, moves), arriving)
        return total.at[nodes].add(values, mode="drop")

    nothing = jnp.zeros((len(actions), alphas.shape[1]), jnp.float32)
    future = _over_blocks(add, nothing, model, task, actions, edges, len(actions))
    return lookup(model.rewards, actions) + task.discount * future


def advance(
    model: Pomdp, task: Task, actions: Array, edges: Array, size: Array | int, mass: Array
) -> Array:
    """[N, H]: where the probability `mass` [N, H] is one step later. Only `size` nodes have any."""

    def add(total: Array, nodes: Array, moves: Array, emissions: Array, onward: Array) -> Array:
        leaving = mass.at[nodes].get(mode="fill", fill_value=0)
        predicted = grouped_matmul(leaving, model.matrices, moves)
        return total.at[onward].add(predicted[:, None] * emissions, mode="promise_in_bounds")

    return _over_blocks(add, jnp.zeros_like(mass), model, task, actions, edges, size)


def opening_mass(model: Pomdp, task: Task, start: Array, nodes: int) -> Array:
    """[N, H]: the probability of each node and hidden state at first, given the `start` [O]."""
    nothing = jnp.zeros((nodes, model.starts.shape[1]), jnp.float32)
    return nothing.at[start].add(task.openings[:, None] * model.starts)


@jax.jit
def occupancy(
    model: Pomdp, task: Task, actions: Array, edges: Array, size: Array, first: Array
) -> Array:
    """[N, H]: the time spent in each node and hidden state, from the probabilities `first`.

    In a continuing task these are shares of the time. In an episodic one they are the discounted
    numbers of visits in an episode. Times the rewards, they give the gain or the return.
    """
    episodic = model.episodic
    steps = EPISODE_STEPS if episodic else HORIZON
    # A Hann window averages over a periodic chain, and gives little weight to the way there.
    window = jnp.sin(jnp.pi * (jnp.arange(steps, dtype=jnp.float32) + 0.5) / steps) ** 2 * 2 / steps

    def step(carry: Any) -> Any:
        time, mass, total, _ = carry
        later = advance(model, task, actions, edges, size, mass)
        if episodic:
            return time + 1, task.discount * later, total + mass, later.sum()
        return time + 1, later, total + window[time] * mass, jnp.abs(later - mass).sum()

    _, mass, total, _ = jax.lax.while_loop(
        lambda carry: (carry[0] < steps) & (carry[3] > SETTLED),
        step,
        (jnp.int32(0), first, jnp.zeros_like(first), jnp.float32(1)),
    )
    return total if episodic else total + (1 - total.sum()) * mass


def _over_blocks(
    add: Callable[..., Array],
    total: Array,
    model: Pomdp,
    task: Task,
    actions: Array,
    edges: Array,
    size: Array | int,
) -> Array:
    """Fold `add` over blocks of the first `size` nodes, and the reward symbols that are in use."""
    observations = len(model.starts)
    # A symbol that only ends episodes has no successors, so it can be left out too.
    symbols = jnp.max(jnp.where(task.seen.any((0, 2)), jnp.arange(task.seen.shape[1]) + 1, 1))
    symbols, blocks = jnp.int32(symbols), jax.lax.div(jnp.int32(size) + BLOCK - 1, jnp.int32(BLOCK))

    # These are never negative, and `//` would compile a correction for that into every use.
    def visit(index: Array, total: Array) -> Array:
        block, symbol = jax.lax.div(index, symbols), jax.lax.rem(index, symbols)
        nodes = block * BLOCK + jnp.arange(BLOCK)
        rows = jnp.minimum(nodes, len(actions) - 1)
        taken = lookup(actions, rows)
        moves, emissions = model.move(taken, symbol), lookup(model.emissions, taken)
        return add(total, nodes, moves, emissions[:, :observations], lookup(edges, rows, symbol))

    return jax.lax.fori_loop(jnp.int32(0), blocks * symbols, visit, total)
