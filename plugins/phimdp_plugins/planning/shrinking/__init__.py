"""Makes a controller smaller, at a price that is measured in what the agent has learned.

Unlike minimisation, this changes the controller: in what never happens, and by amounts that the
evidence cannot tell from nothing. Only a budget makes it give up more.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax import Controller, LatentModel, Spec
from phimdp_plugins.planning.shrinking.evidence import (
    Evidence,
    evidence_of_model,
    evidence_of_steps,
)
from phimdp_plugins.planning.shrinking.graphs import Graph, redirected
from phimdp_plugins.planning.shrinking.search import smallest_equal, within_budget
from phimdp_plugins.planning.shrinking.values import solve
from phimdp_plugins.planning.shrinking.world import world_of

MAX_CHAIN = 3_000_000  # moves between pairs of node and hidden state: about a second to solve


class Shrunk(NamedTuple):
    controller: Controller
    cost: float  # of the budget: the gain, or an episode's discounted return, that the model loses


def shrink_fit(
    spec: Spec,
    controller: Controller,
    model: LatentModel | None,
    steps: Any,
    states: Callable[[], Any],
    budget: int | None,
) -> Shrunk:
    """By the fit's model or, if it has none, by the controller's `states` around its `steps`."""
    if model is not None and np.any(model.emissions):
        return shrink(controller, evidence_of_model(spec, model), budget)
    return shrink(controller, evidence_of_steps(spec, steps, *states()), budget)


def shrink(controller: Controller, evidence: Evidence, budget: int | None = None) -> Shrunk:
    """The smallest controller that `evidence` cannot tell from this one, or one within `budget`."""
    controller = controller.minimized()
    size, budget = controller.num_states, budget or controller.num_states
    if size == 1 or (size <= budget and controller.fallbacks is not None):
        return Shrunk(controller, 0.0)  # the model does not know when an action is masked
    world = world_of(evidence, controller)
    edges = controller.next_state[np.arange(size), controller.policy]
    graph = Graph(controller.policy, edges, controller.start, np.arange(size))
    most = max(int(MAX_CHAIN / world.moves_per_node), 1)
    if size > most:
        if size <= budget:
            return Shrunk(controller, 0.0)
        graph = _busiest(graph, controller, max(most, budget))
    # Borrowed states show well what never happens, but not what another action would earn.
    best = smallest_equal(solve(world, graph), by_value=not evidence.is_borrowed)
    chosen = best if best.size <= budget else within_budget(best, budget)
    cost = max(best.earned - chosen.earned, 0.0)
    return Shrunk(_as_controller(controller, chosen.graph).minimized(), cost)


def _busiest(graph: Graph, controller: Controller, count: int) -> Graph:
    """Without a model: the other nodes give way to the busiest one that has their action."""
    support = np.zeros(graph.size) if controller.support is None else controller.support
    kept = np.argsort(-support, kind="stable")[:count]
    targets = kept[np.argmax(graph.actions[:, None] == graph.actions[kept], axis=1)]
    targets[kept] = kept
    return redirected(graph, targets)


def _as_controller(original: Controller, graph: Graph) -> Controller:
    """What the graph lacks, such as the moves after other actions, is its busiest member's."""
    support = np.zeros(original.num_states) if original.support is None else original.support
    own = np.where(original.policy == graph.actions[graph.groups], support, -1)
    order = np.argsort(-own, kind="stable")
    members = order[np.unique(graph.groups[order], return_index=True)[1]]
    next_state = graph.groups[original.next_state[members]]
    next_state[np.arange(graph.size), graph.actions] = graph.edges
    summed = np.bincount(graph.groups, own.clip(0)).astype(np.int64)
    return dataclasses.replace(
        original,
        start=graph.start,
        policy=graph.actions,
        next_state=next_state,
        support=None if original.support is None else summed,
        usage=None,
        is_shown=None,
        fallbacks=None if original.fallbacks is None else original.fallbacks[members],
    )
