"""Point-based value iteration on clones. Each observation has M nodes, each for one belief.

The controller reads no rewards, so two moves that differ only in theirs count as one here.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import lookup
from phimdp_plugins.feature_maps.clones.model import CloneModel, by_pair
from phimdp_plugins.planning.pomdp import normalised

SWEEPS = (60, 16, 16)  # by round: the first sets the horizon, and the others move the beliefs
HORIZON, SETTLED = 100, 0.01  # steps to follow a graph for, unless so little weight is left


class Problem(NamedTuple):
    sources: Array  # [K] int32: the observation that a move starts from
    actions: Array  # [K] int32
    targets: Array  # [K] int32: the one that it leads to
    blocks: Array  # [K, C, C]: discounted; zeros for a move that ends the episode
    rewards: Array  # [O, A, C]
    first: Array  # [O, C]: the probabilities at the start


class Graph(NamedTuple):
    actions: Array  # [O, M] int32
    successors: Array  # [K, M] int32: among the nodes of the move's target
    alphas: Array  # [O, M, C]: the value vectors
    beliefs: Array  # [O, M, C]


class Followed(NamedTuple):
    graph: Graph
    time: Array  # [O, M, C]: the discounted visits
    value: Array  # []


def problem_of(model: CloneModel, rewards: Array, openings: Array, discount: float) -> Problem:
    moves, (seen, actions, _) = model.moves, rewards.shape
    is_twin = (jnp.diff(moves.pairs) == 0) & (jnp.diff(moves.targets) == 0) & (moves.counts[1:] > 0)
    twins = jnp.pad(model.blocks[1:] * is_twin[:, None, None], ((0, 1), (0, 0), (0, 0)))
    goes_on = (moves.targets < seen) & ~jnp.pad(is_twin, (1, 0))
    blocks = discount * (model.blocks + twins) * goes_on[:, None, None]
    targets = jnp.where(goes_on, moves.targets, 0)
    first = openings[:, None] * model.starts
    return Problem(*jnp.divmod(moves.pairs, actions), targets, blocks, rewards, first)


def mean_rewards(model: CloneModel, actions: int) -> Array:
    """[O, A, C]."""
    earned = model.blocks.sum(2) * model.moves.rewards[:, None]
    seen, clones = model.starts.shape
    return by_pair(model.moves, earned, seen * actions).reshape(seen, actions, clones)


@jax.jit(static_argnames="nodes")
def typical_beliefs(
    model: CloneModel, seen: Array, beliefs: Array, key: Array, nodes: int
) -> Array:
    """[O, M, C]: of the `beliefs` [n, C] at the observations `seen` [n], some that are far apart.

    This is the seeding of k-means++ for all observations at once. The first is a start's belief.
    """
    roots, size = jnp.sqrt(beliefs), len(model.starts)

    def farther(distance: Array, chosen: Array) -> Array:
        return jnp.clip(1 - jnp.sum(roots * lookup(jnp.sqrt(chosen), seen), 1), 0, distance)

    def pick(distance: Array, key: Array) -> tuple[Array, Array]:
        race = (distance + 1e-9) / (jax.random.exponential(key, seen.shape, jnp.float32) + 1e-9)
        wins = race == lookup(jax.ops.segment_max(race, seen, size), seen)
        chosen = model.starts.at[jnp.where(wins, seen, size)].set(beliefs, mode="drop")
        return farther(distance, chosen), chosen

    distance = farther(jnp.ones(len(seen), jnp.float32), model.starts)
    others = jax.lax.scan(pick, distance, jax.random.split(key, nodes - 1))[1]
    return jnp.concatenate([model.starts[None], others]).swapaxes(0, 1)


@jax.jit
def back_up(problem: Problem, graph: Graph, sweeps: Array) -> Graph:
    """α(c) = R(o, a, c) + γ Σ_{moves, c'} P(move, c' | o, a, c) α_next(c'), at each node's best."""
    seen, actions, _ = problem.rewards.shape
    pairs = problem.sources * actions + problem.actions
    predicted = lookup(graph.beliefs, problem.sources) @ problem.blocks

    def sweep(_: Array, graph: Graph) -> Graph:
        ahead = lookup(graph.alphas, problem.targets)
        offers = jnp.sum(predicted[:, :, None] * ahead[:, None], axis=3)
        successors = jnp.int32(jnp.argmax(offers, axis=2))
        future = jax.ops.segment_sum(offers.max(2), pairs, seen * actions, indices_are_sorted=True)
        values = problem.rewards @ graph.beliefs.mT + future.reshape(seen, actions, -1)
        best = jnp.int32(jnp.argmax(values, axis=1))
        is_taken = lookup(best, problem.sources) == problem.actions[:, None]
        onward = lookup(graph.alphas, problem.targets[:, None], successors) * is_taken[:, :, None]
        alphas = lookup(problem.rewards, jnp.arange(seen)[:, None], best)
        alphas = alphas.at[problem.sources].add(onward @ problem.blocks.mT, indices_are_sorted=True)
        return Graph(best, successors, alphas, graph.beliefs)

    return jax.lax.fori_loop(0, sweeps, sweep, graph)


def first_nodes(problem: Problem, graph: Graph) -> Array:
    """[O] int32. Where no episode has begun, that is node 0."""
    return jnp.int32(jnp.argmax(jnp.sum(graph.alphas * problem.first[:, None], axis=2), axis=1))


@jax.jit
def follow(problem: Problem, graph: Graph) -> Followed:
    """What the graph really does, which may be far from what its beliefs promise."""
    observations = jnp.arange(len(graph.actions))
    is_taken = (lookup(graph.actions, problem.sources) == problem.actions[:, None])[:, :, None]

    def step(carry: Any) -> Any:
        number, mass, total = carry
        flows = (lookup(mass, problem.sources) * is_taken) @ problem.blocks
        later = jnp.zeros_like(mass).at[problem.targets[:, None], graph.successors].add(flows)
        return number + 1, later, total + mass

    nothing = jnp.zeros_like(graph.alphas)
    first = nothing.at[observations, first_nodes(problem, graph)].set(problem.first)
    _, _, time = jax.lax.while_loop(
        lambda carry: (carry[0] < HORIZON) & (carry[1].sum() > SETTLED), step, (0, first, nothing)
    )
    rewards = lookup(problem.rewards, observations[:, None], graph.actions)
    return Followed(graph, time, jnp.sum(time * rewards))


def plan(problem: Problem, beliefs: Array, rounds: int) -> Followed:
    """The best of so many graphs. Each has the beliefs that the nodes of the last one met."""

    def attempt(carry: tuple[Graph, Followed], sweeps: Array) -> tuple[Any, None]:
        new = follow(problem, back_up(problem, carry[0], sweeps))
        best = jax.tree.map(lambda a, b: jnp.where(new.value > carry[1].value, a, b), new, carry[1])
        is_met = new.time.sum(2, keepdims=True) > 1e-5
        met = jnp.where(is_met, normalised(new.time), new.graph.beliefs)
        return (new.graph._replace(beliefs=met), best), None

    nodes = jnp.zeros((len(problem.sources), beliefs.shape[1]), jnp.int32)
    blank = Graph(nodes[: len(beliefs)], nodes, jnp.zeros_like(beliefs), beliefs)
    start = blank, Followed(blank, blank.alphas, jnp.float32(-jnp.inf))
    return jax.lax.scan(attempt, start, jnp.array(SWEEPS[:rounds], jnp.int32))[0][1]
