"""Makes a controller smaller, at a price that is measured in what the agent has learned.

Unlike minimisation, this changes the controller: in what never happens, and by amounts that the
evidence cannot tell from nothing. Only a budget makes it give up more.
"""

import dataclasses
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from phimdp_jax.controllers.machine import Machine, own_moves
from phimdp_jax.controllers.minimization import minimize
from phimdp_jax.controllers.shrinking.evidence import Evidence
from phimdp_jax.controllers.shrinking.graphs import Graph, redirected
from phimdp_jax.controllers.shrinking.search import smallest_equal, within_budget
from phimdp_jax.controllers.shrinking.values import solve
from phimdp_jax.controllers.shrinking.world import world_of

M = TypeVar("M", bound=Machine)
MAX_CHAIN = 3_000_000  # moves between pairs of node and hidden state: about a second to solve


class Shrunk(NamedTuple, Generic[M]):
    controller: M
    cost: float  # of the budget: the gain, or an episode's discounted return, that the model loses


def shrink(controller: M, evidence: Evidence, budget: int | None = None) -> Shrunk[M]:
    """The smallest controller that `evidence` cannot tell from this one, or one within `budget`."""
    controller = minimize(controller)
    size, budget = controller.num_states, budget or controller.num_states
    if size == 1 or (size <= budget and controller.fallbacks is not None):
        return Shrunk(controller, 0.0)  # the model does not know when an action is masked
    world = world_of(evidence, controller)
    graph = Graph(controller.policy, own_moves(controller), controller.start, np.arange(size))
    most = max(int(MAX_CHAIN / world.moves_per_node), 1)
    if size > most:
        if size <= budget:
            return Shrunk(controller, 0.0)
        graph = _busiest(graph, controller, max(most, budget))
    # Borrowed states show well what never happens, but not what another action would earn.
    best = smallest_equal(solve(world, graph), by_value=not evidence.is_borrowed)
    chosen = best if best.size <= budget else within_budget(best, budget)
    cost = max(best.earned - chosen.earned, 0.0)
    return Shrunk(minimize(_as_controller(controller, chosen.graph)), cost)


def _busiest(graph: Graph, controller: Machine, count: int) -> Graph:
    """Without a model: the other nodes give way to the busiest one that has their action."""
    support = np.zeros(graph.size) if controller.support is None else controller.support
    kept = np.argsort(-support, kind="stable")[:count]
    targets = kept[np.argmax(graph.actions[:, None] == graph.actions[kept], axis=1)]
    targets[kept] = kept
    return redirected(graph, targets)


def _as_controller(original: M, graph: Graph) -> M:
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
