"""Which merges to make. Each is checked by the value of the graph that results."""

import itertools

import numpy as np

from phimdp_plugins.planning.criteria import INDISTINCT
from phimdp_plugins.planning.shrinking.folding import folded
from phimdp_plugins.planning.shrinking.graphs import Graph
from phimdp_plugins.planning.shrinking.improving import ROUNDING, improved, mended
from phimdp_plugins.planning.shrinking.merging import cheapest_merges, merge_losses, merged
from phimdp_plugins.planning.shrinking.values import RARE, Solved, solve

ATTEMPTS = 12  # rounds of merging: the first few find nearly all
SPENT = 0.7  # of what is left to lose, in one round: estimates of losses tend to be low
STRIDE = 0.12  # of the nodes, in one round toward a budget: the others' values must stay right
RIVALS = 4  # merges that are tried in full, when only one is to be made
LAST_ROUNDS = 12  # of policy iteration, at the budget
TINY, SHAKES = 6, 18  # so few nodes are unlike any part of a larger graph, and cheap to try again


class _Allowance:
    """What may still be lost. A gain is not credited, as it may be an error of the model."""

    def __init__(self, best: Solved) -> None:
        self.best = best
        self.left = INDISTINCT * best.standard_error + ROUNDING * np.ptp(best.world.rewards)

    def accepts(self, graph: Graph, *, mending: bool = False) -> bool:
        new = solve(self.best.world, graph)
        if mending and self._loss(new) > self.left:
            new = mended(mended(new))
        if not self._loss(new) <= self.left:
            return False
        self.left -= self._loss(new)
        self.best = new
        return True

    def _loss(self, new: Solved) -> float:
        return max(self.best.value - new.value, self.best.earned - new.earned, 0)


def smallest_equal(first: Solved, *, by_value: bool) -> Solved:
    """A small graph that loses less than the history could show."""
    allowance = _Allowance(first)
    if (graph := folded(first)).size < first.size:
        allowance.accepts(graph, mending=True)
    if by_value:
        _merge_by_value(allowance)
    if allowance.best is not first:
        allowance.best = mended(allowance.best)
    # A controller that ignores rewards is simpler to read and to use.
    for everywhere in (True, False):
        graph = _ignoring_rewards(allowance.best, everywhere)
        if (graph.edges == allowance.best.graph.edges).all() or allowance.accepts(graph):
            break
    return allowance.best


def _merge_by_value(allowance: _Allowance) -> None:
    losses, most = merge_losses(allowance.best), allowance.best.size
    for _ in range(ATTEMPTS):
        merges = cheapest_merges(losses, most)
        totals = np.cumsum([merge.loss for merge in merges])
        if not merges or merges[0].loss > allowance.left:
            break
        merges = merges[: max(np.sum(totals <= SPENT * allowance.left), 1)]
        if allowance.accepts(merged(allowance.best, merges), mending=len(merges) == 1):
            losses, most = merge_losses(allowance.best), 2 * most
        elif (most := max(len(merges) // 2, 1)) == len(merges):
            losses[merges[0].gone, merges[0].kept] = losses[merges[0].kept, merges[0].gone] = np.inf


def _ignoring_rewards(solved: Solved, everywhere: bool) -> Graph:
    """A reward, or only one that never happens there, leads where the usual reward does."""
    graph = solved.graph
    shape = (graph.size, len(graph.start), -1)
    edges, traffic = graph.edges.reshape(shape), solved.traffic.reshape(shape)
    usual = np.take_along_axis(edges, traffic.argmax(2)[:, :, None], axis=2)
    edges = np.where(everywhere | (traffic < RARE), usual, edges)
    return graph._replace(edges=edges.reshape(graph.size, -1))


def within_budget(solved: Solved, budget: int) -> Solved:
    """The best graph of at most `budget` nodes that merging and policy iteration find."""
    world = solved.world
    while solved.size > budget:
        count = min(max(int(STRIDE * solved.size), 1), solved.size - budget)
        losses = merge_losses(solved)
        options = [cheapest_merges(losses, count)]
        if count == 1:
            options = [[merge] for merge in cheapest_merges(losses, RIVALS)]
        rivals = (solve(world, merged(solved, merges)) for merges in options)
        solved = max((improved(rival, 2) for rival in rivals), key=_value)
    solved = improved(solved, LAST_ROUNDS)
    if budget <= TINY:
        solved = _shaken(solved)
    if 2 < solved.size <= TINY:  # with fewer nodes, the search may well find more
        solved = max(solved, within_budget(solved, solved.size - 1), key=_value)
    fixed = (solve(world, _fixed(solved.graph, action)) for action in range(len(world.rewards)))
    return max(itertools.chain(fixed, [solved]), key=_value)


def _shaken(best: Solved) -> Solved:
    """Draw one node afresh and improve the graph again, several times, keeping the best."""
    chance, world = np.random.default_rng(0), best.world
    for node in np.arange(SHAKES) % best.size:
        actions, edges = best.graph.actions.copy(), best.graph.edges.copy()
        actions[node], edges[node] = chance.integers(len(world.rewards)), chance.integers(best.size)
        edges[chance.integers(best.size)] = node  # or nothing might ever lead to it
        rival = solve(world, best.graph._replace(actions=actions, edges=edges))
        best = max(best, improved(rival, LAST_ROUNDS // 2), key=_value)
    return best


def _fixed(like: Graph, action: int) -> Graph:
    return Graph(np.array([action]), *map(np.zeros_like, (like.edges[:1], like.start, like.groups)))


def _value(solved: Solved) -> float:
    return solved.value
