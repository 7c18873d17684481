"""A search looks through a feature map's space for the map of least cost."""

import abc
from typing import NamedTuple

from jax import Array

from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.interfaces.component import Component
from phimdp_jax.interfaces.cost import Cost
from phimdp_jax.interfaces.feature_map import FeatureMap, MapSpace


class Trace(NamedTuple):
    """How a search went."""

    bits: Array  # [iterations] float32: the least cost so far
    swap_rates: Array  # [chains - 1] float32: the share of swaps accepted; empty if there are none


class Search(Component, abc.ABC):
    """Looks for the map of least cost."""

    kind = "search"

    @abc.abstractmethod
    def search(self, space: MapSpace, key: Array) -> tuple[PyTree, Trace]:
        """The best map found, and the course of the search."""

    def check(self, feature_map: FeatureMap, cost: Cost) -> None:
        """Raise `InputError`, with the reason, if this search cannot work with these."""
