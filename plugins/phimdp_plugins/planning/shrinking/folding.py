"""Merges the nodes that differ only in what never happens.

This is evidence-driven state merging (Lang, Pearlmutter and Price, 1998). Two nodes fold together
if they take the same action, and their successors fold too on every percept that both of them meet.
The merges that fold most go first: they turn a chain that counts steps into a loop.
"""

import itertools

import numpy as np

from phimdp_plugins.planning.shrinking.graphs import Graph, redirected
from phimdp_plugins.planning.shrinking.values import RARE, Solved

MOST_NODES = 96  # all pairs of the busiest nodes are tried; the rest are left to their values


class _Folds:
    """A partition of the nodes. A class is named by its lowest node, and has its members' edges."""

    def __init__(self, actions: list[int], edges: dict[int, dict[int, int]]) -> None:
        self.actions, self.edges = actions, edges
        self.parents: dict[int, int] = {}

    def find(self, node: int, more: dict[int, int] | None = None) -> int:
        while node in self.parents or node in (more or ()):
            node = self.parents[node] if node in self.parents else more[node]  # type: ignore[index]
        return node

    def fold(self, pair: tuple[int, int], *, keep: bool = False) -> int:
        """How many classes the merge would remove, or 0 if it runs into two different actions."""
        parents: dict[int, int] = {}
        edges: dict[int, dict[int, int]] = {}
        pending = [pair]
        while pending:
            kept, gone = sorted(self.find(node, parents) for node in pending.pop())
            if kept == gone:
                continue
            ours, theirs = (edges.get(node, self.edges[node]) for node in (kept, gone))
            shared = [(ours[percept], theirs[percept]) for percept in ours.keys() & theirs.keys()]
            if any(self.actions[one] != self.actions[other] for one, other in shared):
                return 0
            parents[gone], edges[kept] = kept, theirs | ours
            pending += shared
        if keep:
            self.parents |= parents
            self.edges |= edges
        return len(parents)


def folded(solved: Solved) -> Graph:
    graph, is_met = solved.graph, solved.traffic >= RARE
    time = solved.usual.sum(1)
    is_used = time * solved.world.steps / time.sum() >= RARE
    is_used[[time.argmax(), *graph.edges[is_met], *np.flatnonzero(is_met.any(1))]] = True
    met = {
        node: {percept: int(graph.edges[node, percept]) for percept in np.flatnonzero(row).tolist()}
        for node, row in enumerate(is_met)
    }
    folds = _Folds(graph.actions.tolist(), met)
    busiest = sorted(np.argsort(-time)[: min(MOST_NODES, is_used.sum())].tolist())
    pairs = (p for p in itertools.combinations(busiest, 2) if len({*graph.actions[[*p]]}) == 1)
    # Of equal merges, one along an edge goes first, or two chains would be zipped out of step.
    scored = [(folds.fold(p), p[1] in met[p[0]].values(), p) for p in pairs]
    for count, _, pair in sorted(scored, key=lambda entry: entry[:2], reverse=True):
        if count:
            folds.fold(pair, keep=True)

    edges = graph.edges.copy()
    for node, known in folds.edges.items():
        edges[node, list(known)] = list(known.values())
    # A node that is never used gives way to the best for the hidden states that it would have.
    stand_ins = np.where(is_used, solved.time @ solved.alphas.T, -np.inf).argmax(1)
    targets = np.where(is_used, np.arange(graph.size), stand_ins)
    return redirected(graph._replace(edges=edges), np.array([*map(folds.find, targets.tolist())]))
