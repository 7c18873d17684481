"""A controller under its own actions, while it is being shrunk."""

from typing import NamedTuple

import numpy as np


class Graph(NamedTuple):
    """N nodes, which read P percepts."""

    actions: np.ndarray  # [N]
    edges: np.ndarray  # [N, P]: the next node
    start: np.ndarray  # [O]: the node after each first observation
    groups: np.ndarray  # [S]: the node that stands for each state of the original controller

    @property
    def size(self) -> int:
        return len(self.actions)


def redirected(graph: Graph, targets: np.ndarray) -> Graph:
    """Each node gives way to its target [N]. The nodes that remain are their own targets."""
    kept, numbers = np.unique(targets, return_inverse=True)
    return Graph(
        graph.actions[kept], numbers[graph.edges[kept]], numbers[graph.start], numbers[graph.groups]
    )
