"""Merges nodes by value, with each loss estimated to first order from the value vectors α."""

from typing import NamedTuple

import numpy as np

from phimdp_plugins.planning.shrinking.graphs import Graph, redirected
from phimdp_plugins.planning.shrinking.values import Solved


class Merge(NamedTuple):
    loss: float
    gone: int
    kept: int


def merge_losses(solved: Solved) -> np.ndarray:
    """[N, N]: how much the value changes if node n gives way to node m.

    If their actions differ, that is Σ_s time(n, s) (α_n(s) - α_m(s)). Otherwise each percept gets
    one of their two successors, whichever is missed more. A change for the better counts like a
    loss, as it may be an error of the model.
    """
    graph, (nodes, percepts, values) = solved.graph, solved.choices
    in_place_of = solved.time @ solved.alphas.T
    losses = np.abs(np.diagonal(in_place_of)[:, None] - in_place_of)
    losses[graph.actions[:, None] == graph.actions] = 0
    kinds = graph.actions[nodes] * graph.edges.shape[1] + percepts
    order = np.argsort(kinds)
    for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        if len(rows) > 1:
            offers = values[rows[:, None], graph.edges[nodes[rows], percepts[rows]]]
            regrets = np.abs(np.diagonal(offers)[:, None] - offers)
            losses[nodes[rows, None], nodes[rows]] += np.minimum(regrets, regrets.T)
    np.fill_diagonal(losses, np.inf)
    return losses


def cheapest_merges(losses: np.ndarray, most: int) -> list[Merge]:
    """Up to `most`, the cheapest first. No node is in two of them, so their losses about add up."""
    losses, merges = losses.copy(), list[Merge]()
    while len(merges) < most and np.isfinite(losses.min()):
        gone, kept = divmod(int(losses.argmin()), len(losses))
        merges.append(Merge(losses[gone, kept], gone, kept))
        losses[[gone, kept]] = losses[:, [gone, kept]] = np.inf
    return merges


def merged(solved: Solved, merges: list[Merge]) -> Graph:
    graph, (nodes, percepts, values) = solved.graph, solved.choices
    edges, targets = graph.edges.copy(), np.arange(graph.size)

    def regrets(node: int, other: int) -> np.ndarray:
        """[P]: of `node`, if it had the successors of `other`."""
        rows, by_percept = np.flatnonzero(nodes == node), np.zeros(edges.shape[1])
        own, others = (values[rows, graph.edges[n, percepts[rows]]] for n in (node, other))
        by_percept[percepts[rows]] = np.abs(own - others)
        return by_percept

    for _, gone, kept in merges:
        targets[gone] = kept
        if graph.actions[gone] == graph.actions[kept]:
            edges[kept] = np.where(regrets(gone, kept) > regrets(kept, gone), *edges[[gone, kept]])
    return redirected(graph._replace(edges=edges), targets)
