"""What a graph earns in the learned world, from the chain on pairs of node and hidden state."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from phimdp_plugins.planning.shrinking.graphs import Graph
from phimdp_plugins.planning.shrinking.world import World

ASTRAY = {False: 0.1, True: 1e-4}
"""The share of starts that pair any node with any hidden state, by whether episodes end.

A continuing controller that meets the unforeseen must find its way back, or it earns nothing for
ever. In an episodic task only one episode is lost, so there these starts merely break ties.
"""
DIRECT_PAIRS = 600  # up to here, factorising is quicker than iterating
ACCURACY, MAX_ITERATIONS = 1e-5, 400  # losses of a thousandth of the value must show
RARE = 1.0  # what a whole history of the controller's own steps would show less often never happens
NEGLIGIBLE = 1e-12


class Choices(NamedTuple):
    """The E edges that are ever taken, and what each would earn with any node as its successor."""

    nodes: np.ndarray  # [E]
    percepts: np.ndarray  # [E]
    values: np.ndarray  # [E, N]


@dataclasses.dataclass(frozen=True)
class Solved:
    """Time is in shares of all steps or, in an episodic task, in discounted steps of an episode."""

    world: World
    graph: Graph
    usual: np.ndarray  # [N, H]: the time in each node and hidden state, after an ordinary start
    time: np.ndarray  # [N, H]: the same, with the starts that are astray
    solve_back: Callable[[np.ndarray], np.ndarray]

    @property
    def size(self) -> int:
        return self.graph.size

    @property
    def earned(self) -> float:
        """The gain, or the discounted return of an episode."""
        return float(np.sum(self.usual * self.world.rewards[self.graph.actions]))

    @property
    def value(self) -> float:
        """The same, with the starts that are astray."""
        return float(np.sum(self.time * self.world.rewards[self.graph.actions]))

    @functools.cached_property
    def alphas(self) -> np.ndarray:
        """[N, H]: what is earned from each pair on, beyond the gain in a continuing task."""
        rewards = self.world.rewards[self.graph.actions]
        return self.solve_back(rewards if self.world.episodic else rewards - self.value)

    @functools.cached_property
    def choices(self) -> Choices:
        return self.choices_after(self.graph.actions)

    def choices_after(self, actions: np.ndarray) -> Choices:
        """If the nodes took `actions` [N], once."""
        nodes, percepts, beliefs = _flows(self.world, self.time, actions)
        return Choices(nodes, percepts, self.world.discount * (beliefs @ self.alphas.T))

    @functools.cached_property
    def traffic(self) -> np.ndarray:
        """[N, P]: how often each edge would be taken in as many steps as the history has."""
        nodes, percepts, beliefs = _flows(self.world, self.usual, self.graph.actions)
        traffic = np.zeros(self.graph.edges.shape)
        traffic[nodes, percepts] = beliefs.sum(1) * self.world.steps / self.usual.sum()
        return traffic

    @property
    def standard_error(self) -> float:
        """Of `earned`, were it measured over as many steps as the history has."""
        total = self.usual.sum()
        square = np.sum(self.usual * self.world.squares[self.graph.actions]) / total
        return float(
            total * np.sqrt(max(square - (self.earned / total) ** 2, 0) / self.world.steps)
        )


def solve(world: World, graph: Graph) -> Solved:
    """time = starts + γ time P, and α = rewards + γ P α."""
    solve_with = _solver(*_chain(world, graph))
    starts, scale = world.starts.tocoo(), 1 if world.episodic else 1 - world.discount
    first = np.zeros((graph.size, len(world.typical)))
    np.add.at(first, (graph.start[starts.row], starts.col), scale * starts.data)
    astray = scale * np.outer(np.bincount(graph.groups) / len(graph.groups), world.typical)
    usual, share = solve_with(first, True).clip(0), ASTRAY[world.episodic]
    time = (1 - share) * usual + share * solve_with(astray, True).clip(0)
    if not world.episodic:  # the total converges last, and is known
        usual, time = usual / usual.sum(), time / time.sum()
    return Solved(world, graph, usual, time, lambda rewards: solve_with(rewards, False))


def _chain(world: World, graph: Graph) -> tuple[Any, Any]:
    """γP as two factors: from pairs to each node's arrivals, and from those to pairs."""
    hidden = len(world.typical)
    widths = np.array([len(each.states) for each in world.dynamics])[graph.actions]
    offsets, leaving, arriving = np.cumsum(widths) - widths, [], []
    for action, (moves, states, signals) in enumerate(world.dynamics):
        nodes = np.flatnonzero(graph.actions == action)[:, None]
        leaving.append((moves.data, nodes * hidden + moves.row, offsets[nodes] + moves.col))
        onward = graph.edges[nodes, signals.col] * hidden + states[signals.row]
        arriving.append((world.discount * signals.data, offsets[nodes] + signals.row, onward))

    def matrix(parts: list[Any], shape: tuple[int, int]) -> Any:
        columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        data, *entries = (np.concatenate(column, axis=None) for column in columns)
        return sparse.coo_array((data, entries), shape)

    shape = (graph.size * hidden, int(widths.sum()))
    return matrix(leaving, shape), matrix(arriving, shape[::-1])


def _solver(leaving: Any, arriving: Any) -> Callable[[np.ndarray, bool], np.ndarray]:
    """Solves x = b + γ P x or, `forward`, x = b + γ x P."""
    size = leaving.shape[0]

    @functools.cache
    def factors() -> Any:
        return linalg.splu(sparse.csc_array(sparse.eye_array(size) - leaving @ arriving))

    def solve_with(constants: np.ndarray, forward: bool) -> np.ndarray:
        if size > DIRECT_PAIRS:
            outer, inner = (arriving.T, leaving.T) if forward else (leaving, arriving)
            system = linalg.LinearOperator(
                (size, size), lambda x: x - outer @ (inner @ x), dtype=float
            )
            # A dense first guess keeps the iteration from breaking down on a sparse start.
            guess = np.full(size, np.abs(constants).mean())
            options = {"rtol": ACCURACY, "maxiter": MAX_ITERATIONS}
            with np.errstate(all="ignore"):
                found, failed = linalg.bicgstab(system, constants.ravel(), guess, **options)
            if not failed:  # it fails on long cycles, whose factors are sparse
                return found.reshape(constants.shape)
        return factors().solve(constants.ravel(), "NT"[forward]).reshape(constants.shape)

    return solve_with


def _flows(world: World, time: np.ndarray, actions: np.ndarray) -> tuple[Any, Any, Any]:
    """The nodes [E] and percepts [E] of the edges in use, and their weights on states [E, H]."""
    width, parts = world.dynamics[0].signals.shape[1], []
    for action, (moves, states, signals) in enumerate(world.dynamics):
        nodes = np.flatnonzero(actions == action)
        weights = (time[nodes] @ moves)[:, signals.row] * signals.data
        row, entry = np.nonzero(weights > NEGLIGIBLE)
        edges = nodes[row] * width + signals.col[entry]
        parts.append((weights[row, entry], edges, states[signals.row[entry]]))
    weights, edges, states = map(np.concatenate, zip(*parts, strict=True))
    is_used = np.bincount(edges, minlength=len(actions) * width) > 0
    rows, shape = np.cumsum(is_used)[edges] - 1, (is_used.sum(), time.shape[1])
    return *np.divmod(np.flatnonzero(is_used), width), sparse.coo_array(
        (weights, (rows, states)), shape
    )
