"""Point-based value iteration (Pineau, Gordon and Thrun, 2003), with a node for each belief.

Node n has a value vector α_n(s): what the controller earns from there if the hidden state is s.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import lookup
from phimdp_plugins.planning.evaluation import look_ahead
from phimdp_plugins.planning.pomdp import PolicyGraph, Pomdp, Task, own_edges

MDP_SWEEPS = 150  # three times the horizon of a discount of 0.98


def spread_out(beliefs: Array, count: int, key: Array) -> Array:
    """[count, H]: some of `beliefs` [M, H], both common and far apart.

    This is the seeding of k-means++, with the squared Hellinger distance.
    """
    roots = jnp.sqrt(beliefs)

    def pick(distance: Array, uniform: Array) -> tuple[Array, Array]:
        index = draw(distance, uniform)
        return jnp.clip(1 - roots @ roots[index], 0, distance), beliefs[index]

    uniforms = jax.random.uniform(key, (count,), jnp.float32)
    return jax.lax.scan(pick, jnp.ones(len(beliefs), jnp.float32), uniforms)[1]


def draw(weights: Array, uniform: Array) -> Array:
    """An index of `weights` [M], drawn in proportion to them by `uniform` in [0, 1)."""
    rows = jnp.pad(weights, (0, -len(weights) % 32)).reshape(-1, 32)  # short sums are quicker
    totals = jnp.cumsum(rows.sum(1))
    row = jnp.sum(totals[:-1] <= uniform * totals[-1])
    column = jnp.sum(jnp.cumsum(rows[row]) <= uniform * totals[-1] - totals[row] + rows[row].sum())
    return jnp.minimum(row * 32 + column, len(weights) - 1)


def mdp_values(model: Pomdp, discount: Array) -> Array:
    """[A, H]: the action values if the hidden state could be seen (QMDP)."""
    goes_on = model.emissions[:, : len(model.starts)].sum(1)
    moves = model.transitions.sum(1) * goes_on[:, None]

    def sweep(_: Array, values: Array) -> Array:
        return model.rewards + discount * moves @ values.max(0)

    return jax.lax.fori_loop(0, MDP_SWEEPS, sweep, model.rewards)


@jax.jit
def backup(model: Pomdp, task: Task, beliefs: Array, alphas: Array) -> tuple[Array, Array, Array]:
    """The Bellman backup at each of `beliefs` [B, H], over the nodes' `alphas` [N, H].

        Q(b, a) = b · R_a + γ Σ_{r,o} max_n Σ_{s,s'} b(s) P(r, s' | s, a) P(o | a, s') α_n(s')

    Returns the best action [B], its value [B], and the maximising nodes [B, A, R, O].
    """
    flat, columns = jnp.flatnonzero(task.seen, size=task.seen.size), _transposed(beliefs)
    kinds = [lookup(index.ravel(), flat) for index in np.indices(task.seen.shape, np.int32)]

    def add_kind(index: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        values, successors, predicted, last_move = carry
        action, symbol, observation = (lookup(column, index) for column in kinds)
        move = model.move(action, symbol)
        predicted = jax.lax.cond(
            move == last_move,
            lambda: predicted,
            lambda: _transposed(model.transitions[action, symbol]) @ columns,
        )
        node, value = _best(alphas @ (predicted * model.emissions[action, observation, :, None]))
        values = values.at[action].add(task.discount * value)
        return values, successors.at[action, symbol, observation].set(node), predicted, move

    blank = jnp.zeros((*task.seen.shape, len(beliefs)), jnp.int32)
    start = (model.rewards @ columns, blank, columns, jnp.int32(-1))
    values, successors, _, _ = jax.lax.fori_loop(0, task.seen.sum(), add_kind, start)
    return *_best(values), jnp.moveaxis(successors, -1, 0)


def _transposed(matrix: Array) -> Array:
    """Kept apart from a product that follows, which is slow on a CPU if it has to transpose."""
    return jax.lax.optimization_barrier(matrix.T)


def _best(values: Array) -> tuple[Array, Array]:
    """The first maximum of each column, and its value. Unlike `argmax`, this vectorises."""
    best, rows = values.max(0), jnp.arange(len(values), dtype=jnp.float32)[:, None]
    return jnp.int32(jnp.where(values < best[None], len(values) - 1, rows).min(0)), best


def best_nodes(beliefs: Array, alphas: Array) -> Array:
    """[B] int32: the node with the highest value at each of `beliefs` [B, H]."""
    return _best(alphas @ beliefs.T)[0]


@jax.jit
def point_based_value_iteration(
    model: Pomdp, task: Task, beliefs: Array, sweeps: Array
) -> tuple[PolicyGraph, Array]:
    """A graph with a node for each of `beliefs` [N, H], and the nodes' value vectors [N, H].

    It starts from the values of the visible-state MDP, which already know where distant rewards
    are. So `sweeps` only has to cover the steps that it takes to find out the hidden state.
    """
    upper = mdp_values(model, task.discount)

    def sweep(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        actions, _, successors = backup(model, task, beliefs, carry[2])
        edges = own_edges(successors, actions)
        return actions, successors, look_ahead(model, task, actions, edges, carry[2])

    blank = jnp.zeros((len(beliefs), *task.seen.shape), jnp.int32)
    start = (blank[:, 0, 0, 0], blank, lookup(upper, best_nodes(beliefs, upper)))
    actions, successors, alphas = jax.lax.fori_loop(0, sweeps, sweep, start)
    return PolicyGraph(actions, successors, best_nodes(model.starts, alphas), beliefs), alphas


def with_unseen_steps(graph: PolicyGraph, task: Task) -> PolicyGraph:
    """Give successors to the steps that planning left out, in case they happen after all.

    An unexpected reward is ignored. An unexpected observation counts as the start of an episode.
    """
    usual = jnp.argmax(task.seen, axis=1, keepdims=True)
    ignoring = jnp.take_along_axis(graph.successors, usual[None], axis=2)
    fallback = jnp.where(task.seen.any(1, keepdims=True), ignoring, graph.start)
    return graph._replace(successors=jnp.where(task.seen, graph.successors, fallback))
