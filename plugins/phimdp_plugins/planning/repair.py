"""Policy iteration on a policy graph, checked by the graph's own value in the model.

Value iteration rounds each updated belief to a node. The graph can then be far worse than its
beliefs promise, for instance if it walks into a wall for ever. So each round finds the beliefs that
the nodes really have, backs the nodes up there, and spends the least useful nodes on the edges that
lose most. A change is kept only if the graph earns more.

That search is local. A graph that repeats one action, such as listening, values all its nodes
alike, so no single change pays. It gets one attempt from scratch, at the beliefs of a random walk.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import lookup
from phimdp_plugins.planning.evaluation import look_ahead, occupancy, opening_mass
from phimdp_plugins.planning.point_based import (
    backup,
    best_nodes,
    point_based_value_iteration,
    spread_out,
)
from phimdp_plugins.planning.pomdp import PolicyGraph, Pomdp, Task, normalised, own_edges
from phimdp_plugins.planning.walks import walked_beliefs

RUT = 0.95  # of the time, spent on one action
STRAYING = 0.7  # the share of random actions in a walk that is to get out of a rut
VALUE_SWEEPS = 25  # values start from the last round's, so half a horizon corrects them enough
REPLACED = 0.15  # of the nodes, at most, in a round: the others' values must stay about right
UNVISITED = 1e-7  # a smaller share of the time is rounding error, and says nothing of a belief
NEGLIGIBLE = 1e-6  # of the range of rewards: float32 rounding
GROWTH = 1.4  # of the boldness after a gain: two gains undo the halving after a loss
LEAST_BOLDNESS = 0.03  # below this, a round would change hardly a node
FIRST_BOLDNESS = 0.7  # changing all nodes at once often just moves a loop elsewhere


class Checked(NamedTuple):
    """A graph, and what it does in the model."""

    graph: PolicyGraph
    alphas: Array  # [N, H]
    occupancy: Array  # [N, H]
    value: Array  # []: the gain, or in an episodic task the discounted return


def repair(
    model: Pomdp, task: Task, graph: PolicyGraph, alphas: Array, rounds: Array, key: Array
) -> Checked:
    """The best graph after some `rounds`. It is never worse than `graph`."""

    def attempt(carry: tuple[Array, Checked, Array, Array]) -> tuple[Array, Checked, Array, Array]:
        number, best, boldness, has_restarted = carry
        restarts, own_key = (
            _is_in_a_rut(model, best) & ~has_restarted,
            jax.random.fold_in(key, number),
        )
        proposals = [
            lambda: (best.graph, best.alphas),
            lambda: _improve(model, task, best, boldness, own_key),
            lambda: _afresh(model, task, best, own_key),
        ]
        graph, alphas = jax.lax.switch(jnp.int32(number > 0) + restarts, proposals)
        time, value = check(model, task, graph, len(graph.actions))
        gain = (value - best.value) / (NEGLIGIBLE * jnp.ptp(model.rewards) + 1e-30)
        best, boldness = jax.lax.cond(
            gain > 1,
            lambda: (_evaluated(model, task, graph, alphas, time, value), GROWTH * boldness),
            # After a loss, fewer changes may still gain. After no change at all, they hardly will.
            lambda: (best, jnp.minimum(boldness, 1) / jnp.where(gain < -1, 2, 8)),
        )
        return (
            number + 1,
            best,
            jnp.where(restarts, FIRST_BOLDNESS, boldness),
            has_restarted | restarts,
        )

    unchecked = Checked(graph, alphas, jnp.zeros_like(alphas), jnp.float32(-jnp.inf))
    start = (jnp.int32(0), unchecked, jnp.float32(FIRST_BOLDNESS / GROWTH), jnp.array(False))
    return jax.lax.while_loop(
        lambda carry: (rounds > 0) & (carry[0] <= rounds) & (carry[2] > LEAST_BOLDNESS),
        attempt,
        start,
    )[1]


def _is_in_a_rut(model: Pomdp, checked: Checked) -> Array:
    time = checked.occupancy.sum(1)
    by_action = jnp.zeros(len(model.rewards), jnp.float32).at[checked.graph.actions].add(time)
    return by_action.max() > RUT * time.sum()


def _afresh(model: Pomdp, task: Task, old: Checked, key: Array) -> tuple[PolicyGraph, Array]:
    (walk_key, spread_key), actions = jax.random.split(key), old.graph.actions
    met = walked_beliefs(model, task, actions, old.alphas, jnp.float32(STRAYING), walk_key)
    beliefs = spread_out(met, len(actions), spread_key)
    return point_based_value_iteration(model, task, beliefs, jnp.int32(VALUE_SWEEPS))


def check(model: Pomdp, task: Task, graph: PolicyGraph, size: Array | int) -> tuple[Array, Array]:
    """The occupancy [N, H] of a graph of `size` nodes, and its value [].

    In a continuing task, a loop that is never left takes the whole gain, however seldom it is
    entered. To make such a loop show, half of the probability starts spread over all nodes.
    """
    first = opening_mass(model, task, graph.start, len(graph.actions))
    if not model.episodic:
        in_use = jnp.arange(len(graph.actions))[:, None] < size
        first = (first + jnp.where(in_use, graph.beliefs / size, 0)) / 2
    time = occupancy(model, task, graph.actions, graph.edges, jnp.int32(size), first)
    return time, jnp.sum(time * lookup(model.rewards, graph.actions))


def _evaluated(
    model: Pomdp, task: Task, graph: PolicyGraph, alphas: Array, time: Array, value: Array
) -> Checked:
    """Bring the value vectors and the beliefs in line with what the graph does."""
    edges = graph.edges

    def sweep(_: Array, alphas: Array) -> Array:
        return look_ahead(model, task, graph.actions, edges, alphas)

    alphas = jax.lax.fori_loop(0, VALUE_SWEEPS, sweep, alphas)
    if not model.episodic:
        # The common level converges last. If it were off, one more backup would seem to matter.
        alphas += value / (1 - task.discount) - jnp.sum(time * alphas)
    visited = time.sum(1, keepdims=True) > UNVISITED * time.sum()
    beliefs = jnp.where(visited, normalised(time), graph.beliefs)
    return Checked(graph._replace(beliefs=beliefs), alphas, time, value)


def _improve(
    model: Pomdp, task: Task, old: Checked, boldness: Array, key: Array
) -> tuple[PolicyGraph, Array]:
    """Replace some nodes, and back up a share `boldness` of the rest."""
    graph, size = old.graph, len(old.graph.actions)
    edge_key, node_key = jax.random.split(key)
    beliefs, alphas, losses = _wanted_nodes(model, task, old, edge_key)
    worth = _worth(old)
    spare, wanted = jnp.argsort(worth), jnp.argsort(-losses)
    allowed = jnp.arange(size) < REPLACED * size * jnp.minimum(boldness, 1)
    replacing = allowed & (losses[wanted] > jnp.maximum(worth[spare], 0))
    replaced = jnp.zeros(size, bool).at[spare].set(replacing)
    newcomer = jnp.zeros(size, jnp.int32).at[spare].set(jnp.int32(wanted))
    beliefs = jnp.where(replaced[:, None], beliefs[newcomer], graph.beliefs)
    alphas = jnp.where(replaced[:, None], alphas[newcomer], old.alphas)

    actions, _, successors = backup(model, task, beliefs, alphas)
    renewed = replaced | (jax.random.uniform(node_key, (size,), jnp.float32) < boldness)
    rewired = renewed[:, None, None, None] | replaced[successors] | replaced[graph.successors]
    actions = jnp.where(renewed, actions, graph.actions)
    successors = jnp.where(rewired, successors, graph.successors)
    return PolicyGraph(actions, successors, best_nodes(model.starts, alphas), beliefs), alphas


def _wanted_nodes(model: Pomdp, task: Task, old: Checked, key: Array) -> tuple[Array, Array, Array]:
    """Nodes for N edges: beliefs [N, H], value vectors [N, H], and the loss without them [N].

    The edges are drawn by how often they are taken, and how far from its node's their belief is.
    """
    graph, observations = old.graph, len(model.starts)
    predicted = jnp.einsum("ns,nrst->nrt", old.occupancy, lookup(model.transitions, graph.actions))
    emissions = lookup(model.emissions, graph.actions)[:, None, :observations]
    flows = (predicted[:, :, None] * emissions).reshape(-1, predicted.shape[-1])
    mass, beliefs = flows.sum(1), normalised(flows)
    distance = 1 - jnp.sqrt(beliefs * lookup(graph.beliefs, graph.edges.ravel())).sum(1)
    # The top of weights over exponential variates is a weighted sample without replacement.
    race = mass * distance / (jax.random.exponential(key, mass.shape, jnp.float32) + 1e-9)
    chosen = jax.lax.top_k(race, len(graph.actions))[1]
    mass, beliefs = mass[chosen], beliefs[chosen]
    actions, values, successors = backup(model, task, beliefs, old.alphas)
    alphas = look_ahead(model, task, actions, own_edges(successors, actions), old.alphas)
    return beliefs, alphas, mass * (values - (beliefs @ old.alphas.T).max(1))


def _worth(checked: Checked) -> Array:
    """[N]: what would be lost if each node left its work to the best of the busier ones."""
    time = checked.occupancy.sum(1)
    rank = jnp.argsort(jnp.argsort(-time))
    values = checked.graph.beliefs @ checked.alphas.T
    stand_in = jnp.max(values, axis=1, where=rank[None] < rank[:, None], initial=-jnp.inf)
    return jnp.where(rank == 0, jnp.inf, time * (jnp.diagonal(values) - stand_in))
