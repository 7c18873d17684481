"""Where each seed sits in a batch's arrays, which are padded so that their shapes repeat."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.learning.sharding import mesh_for
from phimdp_jax.learning.sizes import table_cells

T = TypeVar("T")
Later = Callable[[], T]
"""Waits for a result that a device or another process may still be working on."""

ROUND_WIDTH = 16  # lanes on a device are a power of two up to this, and then a multiple of it
SMALL_BATCH = 8_000_000  # counts and steps in all: up to here, spare lanes cost little memory
LARGE_ARRAY = 1_000_000  # cells: a smaller one is quicker to copy than to take apart
MEMORY_BUDGET = 2 * 2**30
BYTES_PER_CELL = 32  # the counts, the automaton, and the copies that planning makes
BYTES_PER_STEP = 200


def bytes_per_seed(agent: FittingAgent, spec: Spec, steps: int) -> int:
    return BYTES_PER_CELL * table_cells(agent, spec) + BYTES_PER_STEP * steps


class Lanes:
    """At least `least` lanes. The seeds are dealt to the devices in turn; spares repeat the last.

    With `rounded`, nearby numbers of seeds get the same shapes, and so share their programs.
    """

    def __init__(self, seeds: int, least: int, rounded: bool) -> None:
        self.mesh = mesh_for(least)
        width = -(-least // self.mesh.size)
        if rounded:
            width = min(1 << (width - 1).bit_length(), -(-width // ROUND_WIDTH) * ROUND_WIDTH)
        dealt = np.arange(width * self.mesh.size).reshape(width, -1).T.ravel()
        self.in_use = dealt < seeds  # [B] bool
        self.sources = np.minimum(dealt, seeds - 1)  # [B]: each lane's seed, counted from 0
        self.places = np.argsort(dealt)[:seeds]  # [seeds]: each seed's lane

    @classmethod
    def for_problem(
        cls, seeds: int, least: int, agent: FittingAgent, spec: Spec, steps: int
    ) -> "Lanes":
        return cls(seeds, least, least * (table_cells(agent, spec) + steps) <= SMALL_BATCH)

    def fetch(self, batch: PyTree) -> PyTree:
        """Arrays on the host, in the order of the seeds."""
        return jax.tree.map(lambda array: np.asarray(array)[self.places], batch)

    def by_seed(self, batch: PyTree) -> list[PyTree]:
        leaves, layout = jax.tree.flatten(batch)
        rows = [_rows(leaf) for leaf in leaves]
        return [jax.tree.unflatten(layout, [row[place] for row in rows]) for place in self.places]

    def stack(self, by_seed: Sequence[PyTree]) -> PyTree:
        """The reverse of `by_seed`, in NumPy."""
        if len(self.sources) == 1:  # a wide problem's tables are too large to copy for nothing
            return jax.tree.map(lambda own: np.asarray(own)[None], by_seed[0])
        return jax.tree.map(lambda *own: np.stack([own[k] for k in self.sources]), *by_seed)


def _rows(array: Any) -> Any:
    """An array's lanes in NumPy. A large one is not copied into one piece."""
    if not isinstance(array, jax.Array) or array.size < LARGE_ARRAY:
        return np.asarray(array)
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
    return [row for shard in shards for row in np.asarray(shard.data)]
