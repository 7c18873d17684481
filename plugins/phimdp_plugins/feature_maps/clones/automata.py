"""From a planned graph, with M nodes for each observation, to an automaton that has far fewer."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, lookup
from phimdp_plugins.feature_maps.clones.planning import Followed, Problem, first_nodes


class Pruned(NamedTuple):
    """S states. State o is the busiest node of observation o, and the others follow."""

    actions: Array  # [S] int32
    observations: Array  # [S] int32: each one's last
    start: Array  # [O] int32
    edges: Array  # [3, K, M] int32: from which state, on which action and observation, to which


def pruned(problem: Problem, plan: Followed, states: int) -> Pruned:
    """A node that is dropped gives way to the best for its belief, of those that are kept."""
    graph, (seen, nodes, _) = plan.graph, plan.time.shape
    # A node that only exploring reaches is worth keeping, if it does better there than the busiest.
    values, rows = graph.beliefs @ graph.alphas.mT, jnp.arange(seen, dtype=jnp.int32)
    busiest = jnp.int32(jnp.argmax(plan.time.sum(2), axis=1))
    regret = jnp.diagonal(values, 0, 1, 2) - values[rows, :, busiest]
    worth = (plan.time.sum(2) + 1e-6) * (jnp.maximum(regret, 0) + 1e-3 * jnp.abs(regret).max())
    others = jax.lax.top_k(worth.at[rows, busiest].set(-1).ravel(), states - seen)[1]
    kept = jnp.concatenate([rows * nodes + busiest, others])
    state = jnp.full(seen * nodes, states, jnp.int32).at[kept].set(jnp.arange(states, dtype="i4"))
    state = state.reshape(seen, nodes)
    stand_ins = jnp.argmax(jnp.where(state[:, None] < states, values, -jnp.inf), axis=2)
    serving = jnp.where(state < states, state, lookup(state, rows[:, None], stand_ins))
    goes_on = problem.blocks.any((1, 2))[:, None]
    columns = (problem.actions * seen + problem.targets)[:, None]
    edges = jnp.broadcast_arrays(
        jnp.where(goes_on, lookup(state, problem.sources), states),
        columns,
        lookup(serving, problem.targets[:, None], graph.successors),
    )
    start = lookup(serving, rows, first_nodes(problem, graph))
    return Pruned(lookup(graph.actions.ravel(), kept), kept // nodes, start, jnp.stack(edges))


def automaton_of(graph: Pruned, actions: int) -> Automaton:
    """A move that has never happened leads to its observation's busiest node."""
    states, seen = len(graph.actions), len(graph.start)
    table = jnp.tile(jnp.arange(seen, dtype=jnp.int32), (states, actions))
    table = table.at[graph.edges[0], graph.edges[1]].set(graph.edges[2], mode="drop")
    return Automaton(
        start=graph.start,
        next_state=table.reshape(states, actions, seen),
        num_states=jnp.int32(states),
        contexts=graph.observations[:, None],
    )
