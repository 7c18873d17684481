"""Policy iteration on a graph of fixed size. A change is kept only if the graph earns more."""

import numpy as np

from phimdp_plugins.planning.shrinking.graphs import Graph
from phimdp_plugins.planning.shrinking.values import RARE, Choices, Solved, solve

SHARES = (1, 0.3, 0.1)  # of the nodes that could gain: all changes at once often undo each other
ROUNDING = 1e-6  # of the range of rewards


def mended(solved: Solved) -> Solved:
    """Send the edges that never happen in ordinary play where they would do most good."""
    graph = solved.graph
    edges, gains = _best_edges(solved, solved.choices, graph.edges, solved.traffic < RARE)
    return _better(solved, graph._replace(edges=edges), gains)


def improved(solved: Solved, rounds: int) -> Solved:
    """Back each node up: the best action for its hidden states, and the best successors."""
    for _ in range(rounds):
        last, solved = solved, _better(solved, *_backed_up(solved))
        if solved is last:
            break
    return solved


def _backed_up(solved: Solved) -> tuple[Graph, np.ndarray]:
    """The graph with every node at its best, and what each would gain [N]."""
    world, graph = solved.world, solved.graph
    actions, edges, gains = graph.actions.copy(), graph.edges.copy(), np.zeros(graph.size)
    earned = np.sum(solved.time * solved.alphas, axis=1)
    for action, rewards in enumerate(world.rewards - (0 if world.episodic else solved.value)):
        choices = solved.choices_after(np.full(graph.size, action))
        future = np.bincount(choices.nodes, choices.values.max(1, initial=-np.inf), graph.size)
        gain = solved.time @ rewards + future - earned
        wins = gain > gains
        best, _ = _best_edges(solved, choices, graph.edges, np.ones(edges.shape, bool))
        actions[wins], edges[wins], gains[wins] = action, best[wins], gain[wins]
    openings = world.starts @ solved.alphas.T
    start = np.where(world.starts.sum(1) > 0, openings.argmax(1), graph.start)
    return graph._replace(actions=actions, edges=edges, start=start), gains


def _best_edges(
    solved: Solved, choices: Choices, edges: np.ndarray, is_free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`edges` [N, P] with the free ones at their best, and what each node would gain [N]."""
    nodes, percepts, values = (column[is_free[choices[:2]]] for column in choices)
    gains = values.max(1) - values[np.arange(len(nodes)), edges[nodes, percepts]]
    edges = edges.copy()
    edges[nodes, percepts] = np.where(gains > 0, values.argmax(1), edges[nodes, percepts])
    return edges, np.bincount(nodes, gains, solved.size)


def _better(solved: Solved, proposal: Graph, gains: np.ndarray) -> Solved:
    """Take over the nodes of `proposal` that gain most, or else return `solved` itself."""
    old, noise = solved.graph, ROUNDING * np.ptp(solved.world.rewards)
    ranked = np.argsort(-gains)[: np.sum(gains > noise)]
    for count in sorted({int(np.ceil(share * len(ranked))) for share in SHARES} - {0})[::-1]:
        taken = np.isin(np.arange(old.size), ranked[:count])
        actions = np.where(taken, proposal.actions, old.actions)
        edges = np.where(taken[:, None], proposal.edges, old.edges)
        new = solve(solved.world, proposal._replace(actions=actions, edges=edges))
        if new.value > solved.value + noise:
            return new
    return solved
