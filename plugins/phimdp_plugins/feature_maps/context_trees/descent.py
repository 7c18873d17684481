"""The passes over the history that build the pool: every step walks down the tree, level by level.

The W nodes of a level have places 0 to W - 1, and place W takes the steps that have left the pool.
An edge, `place * B + symbol`, names a child.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History, lookup
from phimdp_plugins.feature_maps.context_trees.symbols import Alphabet


class Descent:
    def __init__(
        self, alphabet: Alphabet, history: History, depth: int, width: int, slots: int
    ) -> None:
        spec = alphabet.spec
        self.history, self.width, self.symbols = history, width, alphabet.widest
        self.edges = width * self.symbols
        self.slots = min(self.edges, slots)
        self.shape = (spec.num_actions, spec.num_outcomes, alphabet.num_levels)
        parts = (history.actions, history.outcomes(spec), history.reward_symbols)
        self.cell_of_step = jnp.ravel_multi_index(parts, self.shape, mode="clip")
        self.read = alphabet.reader(history, depth)

    def start(self) -> tuple[Array, Array]:
        """Edges [N], and places [(W + 1) * B] for them that put every step at the root."""
        place_of_edge = jnp.full(self.edges + self.symbols, self.width, jnp.int32).at[0].set(0)
        return jnp.zeros_like(self.cell_of_step), place_of_edge

    def descend(self, depth: Array, edge_of_step: Array, place_of_edge: Array) -> Array:
        """[N]: the edge that each step takes out of its node at `depth`."""

        def visit(edge_of_step: Array, start: Array, block: Array) -> Array:
            above = jax.lax.dynamic_slice_in_dim(edge_of_step, start, len(block))
            place = lookup(place_of_edge, above)
            edge = place * self.symbols + jnp.int32(self.read(depth, start, len(block)))
            return jax.lax.dynamic_update_slice_in_dim(edge_of_step, edge, start, 0)

        return self.history.fold(visit, edge_of_step, self.cell_of_step)

    def overall(self) -> Array:
        """[A, X, R]: the counts of all steps."""
        cells = math.prod(self.shape)
        return self.history.tally(cells, lambda cell: cell, self.cell_of_step).reshape(self.shape)

    def count(self, edge_of_step: Array) -> tuple[Array, Array, Array]:
        """The children's counts [slots, A, X, R], each edge's slot, and the nodes [W] that fit.

        With a large alphabet only visited children get slots, and the others share an empty one.
        """
        cells, tally = math.prod(self.shape), self.history.tally
        columns = (edge_of_step, self.cell_of_step)
        if self.slots == self.edges:
            counts = tally(self.edges * cells, lambda e, cell: e * cells + cell, *columns)
            return counts.reshape(-1, *self.shape), jnp.arange(self.edges), jnp.array(True)
        visited = tally(self.edges, lambda e: e, edge_of_step).reshape(self.width, -1) > 0
        fits = jnp.cumsum(visited.sum(1)) <= self.slots
        visited = (visited & fits[:, None]).ravel()
        slot_of_edge = jnp.where(visited, jnp.cumsum(visited) - 1, self.slots)
        size = (self.slots + 1) * cells  # the steps of an edge without a slot go past the end
        first_cell = jnp.where(visited, slot_of_edge * cells, size)
        first_cell = jnp.pad(first_cell, (0, self.symbols), constant_values=size)
        counts = tally(size, lambda e, cell: lookup(first_cell, e) + cell, *columns)
        return counts.reshape(-1, *self.shape), slot_of_edge, fits
