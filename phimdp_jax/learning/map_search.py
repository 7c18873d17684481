"""The search for a feature map, which an agent calls in its `fit`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.counts import Counts, with_allowed
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.cost import Cost
from phimdp_jax.interfaces.feature_map import FeatureMap
from phimdp_jax.interfaces.search import Search, Trace


def full_precision() -> Any:
    """By default a GPU multiplies matrices to three digits, which garbles counts and chances."""
    return jax.default_matmul_precision("highest")


class FoundMap(NamedTuple):
    counts: Counts
    trace: Trace
    at_capacity: Array  # [] bool
    memory: PyTree  # for the next call


def find_map(
    spec: Spec,
    history: History,
    feature_map: FeatureMap,
    cost: Cost,
    search: Search,
    key: Array,
    memory: PyTree = None,
) -> FoundMap:
    """Search for a map of low cost, and count the history under it.

    The result has the map's `counts`, the search's `trace`, `at_capacity`, and the `memory` to pass
    to the next call, for a feature map that builds on its last fit.
    """
    space_key, search_key = jax.random.split(key)
    memory = feature_map.first_memory(spec, history) if memory is None else memory
    with full_precision():
        space = feature_map.resume(spec, history, cost, space_key, memory)
        if feature_map.searchable:
            phi, trace = search.search(space, search_key)
        else:
            phi = space.first()
            trace = Trace(space.bits(phi)[None], jnp.zeros(0, jnp.float32))
        counts = with_allowed(space.counts(phi), history)
        return FoundMap(counts, trace, space.at_capacity(phi), space.memory())
