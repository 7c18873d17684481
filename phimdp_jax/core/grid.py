"""The fixed perception: bins for each field, or a table of whole observations. No JAX."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from phimdp_jax.support.errors import InputError


@dataclasses.dataclass(frozen=True)
class Grid:
    """Numbers flat observations [D] by their `edges` or, if it has any, by their `values`."""

    edges: tuple[tuple[float, ...], ...] = ()
    """For each field, the readings at which a new bin starts. The last field changes fastest."""
    values: tuple[tuple[float, ...], ...] = ()
    """[V][D]: observations that have a number each. All others have the number V."""
    tolerances: tuple[float, ...] = ()
    """[D]: how far a reading may be from one of the `values`."""

    @property
    def size(self) -> int:
        """How many numbers there are."""
        return len(self.values) + 1 if self.values else math.prod(self._sizes)

    def index(self, vector: Any, xp: Any = None) -> Any:
        """[] int: the number of a flat observation. Inside `jit`, give `jax.numpy` as `xp`."""
        (table, by_field), xp = self._arrays, xp or np
        if not self.values:
            return self.indices(vector)
        if xp is np and (known := self._numbers.get(np.float64(vector).tobytes())) is not None:
            return known
        distance = xp.abs(table - vector[None])
        nearest = distance.sum(1).argmin()
        return xp.where((distance[nearest] <= by_field).all(), nearest, len(table))

    def indices(self, vectors: Any) -> Any:
        """[...] int: the numbers of flat observations [..., D], by the `edges`."""
        table, by_field = self._arrays
        return ((vectors[..., None] >= table[(None,) * (vectors.ndim - 1)]).sum(-1) * by_field).sum(
            -1
        )

    def typical(self, index: int) -> list[float]:
        """[D]: readings that have this number, as near to the middle of their bins as is known."""
        if not 0 <= index < self.size:
            raise InputError(f"observation {index} is out of range: there are {self.size}")
        if self.values:
            return [*(*self.values, [math.nan] * len(self.tolerances))[index]]
        return [*map(_middle, self.edges, np.unravel_index(index, self._sizes))]

    @property
    def _sizes(self) -> list[int]:
        return [len(edges) + 1 for edges in self.edges]

    @functools.cached_property
    def _numbers(self) -> dict[bytes, int]:
        """Nearly every observation is one of the values exactly, and needs no search."""
        rows = [*enumerate(np.array(self.values, float))]
        return {row.tobytes(): at for at, row in reversed(rows)}

    @functools.cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        if self.values:
            return np.array(self.values), np.array(self.tolerances)
        sizes = self._sizes
        table = np.full((len(sizes), max(sizes) - 1), np.nan)  # nothing is at or above NaN
        for row, edges in zip(table, self.edges, strict=True):
            row[: len(edges)] = edges
        return table, np.array([math.prod(sizes[i + 1 :]) for i in range(len(sizes))], np.int32)


def _middle(edges: tuple[float, ...], place: Any) -> float:
    """The outer bins have no middle, so they are taken to be as wide as their neighbours."""
    if not edges:
        return math.nan
    low, high = (edges[1] - edges[0], edges[-1] - edges[-2]) if len(edges) > 1 else (1, 1)
    bounds = (edges[0] - low, *edges, edges[-1] + high)
    return (bounds[place] + bounds[place + 1]) / 2
