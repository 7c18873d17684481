"""Where each seed sits in a batch's arrays, which are padded so that their shapes repeat."""

from collections.abc import Sequence

import jax
import numpy as np

from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.learning.sharding import mesh_for

ROUND_WIDTH = 16  # lanes on a device are a power of two up to this, and then a multiple of it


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

    def fetch(self, batch: PyTree) -> PyTree:
        """Arrays on the host, in the order of the seeds."""
        return jax.tree.map(lambda array: np.asarray(array)[self.places], batch)

    def by_seed(self, batch: PyTree) -> list[PyTree]:
        leaves, layout = jax.tree.flatten(jax.tree.map(np.asarray, batch))
        return [
            jax.tree.unflatten(layout, [leaf[place] for leaf in leaves]) for place in self.places
        ]

    def stacked(self, by_seed: Sequence[PyTree], like: PyTree) -> PyTree:
        """The reverse of `by_seed`, on the devices of the batch `like`."""

        def stack(old: jax.Array, *own: np.ndarray) -> jax.Array:
            return jax.device_put(np.stack([own[seed] for seed in self.sources]), old.sharding)

        return jax.tree.map(stack, like, *by_seed)
