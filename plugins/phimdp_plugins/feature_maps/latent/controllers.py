"""Plans controllers on a learned model, and says what any controller would earn in it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, lookup
from phimdp_plugins.feature_maps.latent.objectives import objectives, variance, without_masked
from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts, m_step
from phimdp_plugins.feature_maps.latent.steps import Alphabet
from phimdp_plugins.feature_maps.latent.training import Data, sample_beliefs
from phimdp_plugins.planning.criteria import INDISTINCT
from phimdp_plugins.planning.evaluation import occupancy, opening_mass
from phimdp_plugins.planning.point_based import (
    point_based_value_iteration,
    spread_out,
    with_unseen_steps,
)
from phimdp_plugins.planning.pomdp import PolicyGraph, Pomdp, Task, normalised
from phimdp_plugins.planning.pruning import prune
from phimdp_plugins.planning.repair import Checked, repair

SWEEPS = (24, 12, 10, 6)  # for each objective; an explorer only has to go the right way
REPAIRS = (8, 2, 0, 0)  # random bursts of actions get an explorer out of a loop
NODES_PER_STATE = 3  # of the model's width: a state that is certain, and a few mixtures


def task_of(model: Pomdp, alphabet: Alphabet) -> Task:
    seen = alphabet.totals[:, :, : len(model.starts)] > 0
    if model.episodic:
        return Task(alphabet.discount, alphabet.openings, seen)
    # The one start that was seen says little, so a controller should do well from anywhere.
    shares = alphabet.totals.sum((0, 1)) / alphabet.totals.sum()
    return Task(alphabet.discount, shares, seen)


class Planned(NamedTuple):
    graphs: PolicyGraph  # stacked [P], by objective
    sizes: Array  # [P] int32: their nodes in use
    value: Array  # []: what the first earns by its cautious rewards


def plan_graphs(
    counts: ExpectedCounts,
    alphabet: Alphabet,
    data: Data,
    key: Array,
    *,
    max_nodes: int,
    masked: bool,
    reads_reward: bool = True,
) -> Planned:
    model, (sample_key, spread_key, repair_key) = m_step(counts), jax.random.split(key, 3)
    task, seen_as = task_of(model, alphabet), model
    if not reads_reward:  # to the planner, all rewards then look alike
        seen_as = model._replace(transitions=model.transitions.sum(1, keepdims=True))
        task = task._replace(seen=task.seen.any(1, keepdims=True))
    nodes = min(NODES_PER_STATE * len(counts.arrivals), max_nodes)
    beliefs = spread_out(sample_beliefs(counts, data, sample_key), nodes, spread_key)

    def plan(objective: tuple[Array, Array, Array]) -> Checked:
        rewards, sweeps, rounds = objective
        own = seen_as._replace(rewards=rewards)
        graph, alphas = point_based_value_iteration(own, task, beliefs, sweeps)
        return repair(own, task, graph, alphas, rounds, repair_key)

    rewards = objectives(model, counts.visits, alphabet.rewards, task.discount)
    rewards = without_masked(rewards, counts.visits) if masked else rewards
    efforts = (jnp.array(SWEEPS, jnp.int32), jnp.array(REPAIRS, jnp.int32))
    plans = jax.lax.map(plan, (rewards, *efforts))
    best = jax.tree.map(lambda stacked: stacked[0], plans)
    tolerance = INDISTINCT * _standard_error(model, alphabet, best, data.length)
    pruned, size = prune(seen_as._replace(rewards=rewards[0]), task, best, tolerance)
    graphs = jax.tree.map(lambda stacked, first: stacked.at[0].set(first), plans.graph, pruned)
    graphs = jax.vmap(with_unseen_steps, (0, None))(graphs, task)
    if not reads_reward:
        graphs = graphs._replace(successors=graphs.successors.repeat(len(model.transitions[0]), 3))
    return Planned(graphs, jnp.full(len(SWEEPS), nodes, jnp.int32).at[0].set(size), best.value)


def _standard_error(model: Pomdp, alphabet: Alphabet, plan: Checked, steps: Array) -> Array:
    """[]: the error that a plan's value would have, were it measured over so many `steps`."""
    actions = plan.graph.actions
    time = jnp.einsum("ns,nrs->nr", plan.occupancy, lookup(model.transitions.sum(3), actions))
    spread = variance(normalised(time, (0, 1)), lookup(alphabet.rewards, actions), (0, 1))
    return time.sum() * jnp.sqrt(spread / steps)


@jax.jit(inline=True)  # called at several places, and traced once
def controller_value(
    counts: ExpectedCounts, alphabet: Alphabet, automaton: Automaton, actions: Array
) -> Array:
    """[]: the gain or discounted return in the model, of an automaton with `actions` [S]."""
    model = m_step(counts)
    task, observations = task_of(model, alphabet), jnp.arange(len(model.starts))[None, None]

    def with_room_for(nodes: int) -> Array:
        states = jnp.minimum(jnp.arange(nodes), len(actions) - 1)
        own = lookup(actions, states)
        rewards = lookup(alphabet.rewards, own)[:, :, None]
        edges = automaton.step(states[:, None, None], own[:, None, None], observations, rewards)
        edges = jnp.broadcast_to(edges, (*rewards.shape[:2], len(model.starts)))
        first = opening_mass(model, task, automaton.start, nodes)
        size, edges = automaton.num_states, jnp.minimum(edges, nodes - 1)  # padding leads anywhere
        return jnp.sum(occupancy(model, task, own, edges, size, first) * lookup(model.rewards, own))

    # Most controllers have no more states than a plan, whose code is quicker and is there anyway.
    few = NODES_PER_STATE * len(counts.arrivals)
    if len(actions) <= few:
        return with_room_for(few)
    is_few = automaton.num_states <= few
    return jax.lax.cond(is_few, lambda: with_room_for(few), lambda: with_room_for(len(actions)))
