"""The contract of a search."""

from typing import Any

import numpy as np
from jax import Array

from phimdp_jax.core.history import History
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.cost import Cost
from phimdp_jax.interfaces.feature_map import FeatureMap
from phimdp_jax.interfaces.search import Search
from phimdp_jax.support.errors import InputError
from phimdp_jax.testing import probes
from phimdp_jax.testing.probes import agree, require


def check_search(spec: Spec, search: Search, feature_map: FeatureMap, cost: Cost) -> None:
    try:
        search.check(feature_map, cost)
    except InputError as error:
        raise AssertionError(f"pass a `feature_map` and a `cost` that it takes ({error})") from None

    def probe(parts: tuple[Search, FeatureMap, Cost], history: History, key: Array) -> Any:
        space = parts[1].space(spec, history, parts[2], key)
        result = parts[0].search(space, key)
        require(
            isinstance(result, tuple) and len(result) == 2,
            "`search` should return the best map and a `Trace`",
        )
        probes.require_same_form(result[0], space.first(), "the map found", "`space.first()`")
        return (
            space.automaton(result[0]),
            space.bits(space.first()),
            space.bits(result[0]),
            result[1],
        )

    for automaton, first, best, trace in probes.run_on_histories(
        spec, probe, (search, feature_map, cost)
    ):
        probes.require_automaton(spec, automaton, feature_map.capacity(spec))
        require(
            best <= first or agree(best, first),
            f"it returned a map of {best:.1f} bits, although the first has {first:.1f}. Lower is "
            "better: keep the best map seen, not the last",
        )
        probes.require_trace(trace)
        require(
            np.size(trace.bits) and agree(trace.bits[-1], best),
            f"`Trace.bits` should end at the cost of the map returned, {best:.1f}",
        )
