"""Drops the nodes of a policy graph that earn less than the data can vouch for.

Planning fits the graph to the model's every detail, and some details are noise. Of two graphs that
the evidence cannot tell apart, the smaller is more often the better, and it is easier to read.
"""

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.planning.pomdp import PolicyGraph, Pomdp, Task
from phimdp_plugins.planning.repair import Checked, check

HALVINGS = 4  # of the number of nodes to drop, if the first estimate of the loss was too low


def prune(model: Pomdp, task: Task, full: Checked, tolerance: Array) -> tuple[PolicyGraph, Array]:
    """A graph that loses at most `tolerance` of the value, and how many nodes it has in use."""
    dropped, stand_ins, losses = _elimination_order(full)
    size, index = len(full.graph.actions), jnp.arange(len(full.graph.actions), dtype=jnp.int32)

    def without(count: Array) -> PolicyGraph:
        """The graph after the first `count` eliminations, with the nodes left numbered from 0."""

        def redirect(step: Array, target: Array) -> Array:
            return jnp.where(target == dropped[step], stand_ins[step], target)

        target = jax.lax.fori_loop(0, count, redirect, index)
        number = (jnp.cumsum(target == index, dtype=jnp.int32) - 1)[target]
        kept = jnp.flatnonzero(target == index, size=size, fill_value=target[0])
        actions, successors, start, beliefs = full.graph
        return PolicyGraph(actions[kept], number[successors[kept]], number[start], beliefs[kept])

    def bisect(carry: tuple[Array, ...]) -> tuple[Array, Array, Array, Array]:
        tries, safe, unsafe, count = carry
        holds = check(model, task, without(count), size - count)[1] >= full.value - tolerance
        safe, unsafe = jnp.where(holds, count, safe), jnp.where(holds, unsafe, count)
        return tries + 1, safe, unsafe, (safe + unsafe) // 2

    hoped = jnp.sum(jnp.cumsum(losses) <= tolerance, dtype=jnp.int32)
    start = (jnp.int32(0), jnp.int32(0), hoped + 1, hoped)
    safe = jax.lax.while_loop(lambda c: (c[0] <= HALVINGS) & (c[3] > c[1]), bisect, start)[1]
    return without(safe), size - safe


def _elimination_order(full: Checked) -> tuple[Array, Array, Array]:
    """[N - 1] each: the nodes in the order to drop them, their stand-ins, and the losses.

    If node m stands in for n, the loss is about Σ_s occupancy(n, s) (α_n(s) - α_m(s)).
    """
    values = full.graph.beliefs @ full.alphas.T
    regret = jnp.maximum(jnp.diagonal(values)[:, None] - values, 0)
    is_self = jnp.eye(len(values), dtype=bool)

    def drop(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        time, alive = carry
        options = jnp.where(alive[None] & ~is_self, regret, jnp.inf)
        losses = jnp.where(alive, time * options.min(1), jnp.inf)
        node = jnp.int32(jnp.argmin(losses))
        stand_in = jnp.int32(jnp.argmin(options[node]))
        carry = time.at[stand_in].add(time[node]), alive.at[node].set(False)
        return carry, (node, stand_in, losses[node])

    start = (full.occupancy.sum(1), jnp.ones(len(values), bool))
    dropped, stand_ins, losses = jax.lax.scan(drop, start, length=len(values) - 1)[1]
    return dropped, stand_ins, losses
