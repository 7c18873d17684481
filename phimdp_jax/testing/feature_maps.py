"""The contract of a feature map, tried along a walk through its space."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.counts import NO_CONTEXTS
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree, item
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.cost import Cost
from phimdp_jax.interfaces.feature_map import FeatureMap, MapSpace
from phimdp_jax.interfaces.planning_map import PlanningMap
from phimdp_jax.learning.compacting import LARGE
from phimdp_jax.support.errors import InputError
from phimdp_jax.testing import planning_maps, probes
from phimdp_jax.testing.probes import agree, require, require_array, require_same_form

MOVES = 12


def check_feature_map(spec: Spec, feature_map: FeatureMap, cost: Cost) -> None:
    capacity, searchable = feature_map.capacity(spec), feature_map.searchable
    require(isinstance(capacity, int), f"`capacity` should return an int, not {capacity!r}")

    def probe(parts: tuple[FeatureMap, Cost], history: History, key: Array) -> Any:
        memory = parts[0].first_memory(spec, history)
        space = parts[0].resume(spec, history, parts[1], key, memory)
        require(isinstance(space, MapSpace), "`space` should return a `MapSpace`")
        require_same_form(space.memory(), memory, "the space's `memory`", "`first_memory`")
        if searchable:
            _check_optional_methods(space, feature_map.has_splits)
        keys = jax.random.split(key, MOVES if searchable else 1)
        walk = jax.lax.scan(lambda phi, key: _visit(space, phi, key), space.first(), keys)[1]
        is_planning = isinstance(parts[0], PlanningMap)
        return walk, planning_maps.probe(parts[0], space) if is_planning else None

    walks, plannings = zip(*probes.run_on_histories(spec, probe, (feature_map, cost)), strict=True)
    for walk, planning in zip(walks, plannings, strict=True):
        for move in range(len(walk["bits"])):
            _check_map(spec, item(walk, move), capacity, searchable)
            if _takes_sparse_counts(spec, feature_map):
                _check_contexts(item(walk["automaton"], move))
        if planning is not None:
            planning_maps.check_found(spec, planning, capacity)
    require(
        not searchable or np.ptp(walks[0]["automaton"].next_state, axis=0).any(),
        "`propose` never led to another automaton. Implement it, or set `searchable = False`",
    )


def _visit(space: MapSpace, phi: PyTree, key: Array) -> tuple[PyTree, dict[str, Any]]:
    """Describe a map, and move on to a neighbour."""
    proposal = space.propose(phi, key)
    require(
        isinstance(proposal, tuple) and len(proposal) == 2,
        "`propose` should return the new map and the log of the Hastings ratio",
    )
    require_same_form(proposal[0], phi, "a proposed map", "the first")
    require_array(proposal[1], "the log Hastings ratio", "float32", ())
    new, forced = space.label(phi, proposal[0], jax.random.bernoulli(jax.random.fold_in(key, 1)))
    require_same_form(new, phi, "a labelled map", "the first")
    require_array(forced, "the second result of `label`", "bool", ())
    require_array(space.at_capacity(phi), "the result of `at_capacity`", "bool", ())
    automaton, counts = space.automaton(phi), space.counts(phi)
    require_same_form(counts.prior, counts.outcomes, "`Counts.prior`", "the outcomes")
    return new, {
        "automaton": automaton,
        "counts": counts,
        "steps": space.history.length,
        "bits": space.bits(phi),
        "recounted_bits": space.cost.bits(counts),
        "log_hastings": proposal[1],
    }


def _check_optional_methods(space: MapSpace, has_splits: bool) -> None:
    first = space.first()
    chains = jax.tree.map(lambda array: jnp.stack([array, array]), first)
    require_same_form(space.share(chains), chains, "the result of `share`", "its argument")
    if has_splits:
        defined = type(space).splits, type(space).from_splits
        require(
            not {MapSpace.splits, MapSpace.from_splits} & set(defined),
            "`has_splits` promises the space's `splits` and `from_splits`; implement both",
        )


def _check_map(spec: Spec, found: dict[str, Any], capacity: int, searchable: bool) -> None:
    probes.require_automaton(spec, found["automaton"], capacity)
    counts = found["counts"]
    require(
        agree(counts.outcomes[: found["automaton"].num_states].sum(), found["steps"]),
        "`counts` should count each step once. Put pseudo-counts in `Counts.prior`",
    )
    require(np.all(counts.prior >= 0), "`Counts.prior` should have no negative entry and no NaN")
    require(not np.isnan(found["log_hastings"]), "the log Hastings ratio is NaN; 0 is symmetric")
    require(
        not searchable or agree(found["bits"], found["recounted_bits"]),
        f"the space's `bits` is {found['bits']}, but the cost of its `counts` is "
        f"{found['recounted_bits']}. A fast path must agree with the cost",
    )


def _takes_sparse_counts(spec: Spec, feature_map: FeatureMap) -> bool:
    many = tuple(map(str, range(LARGE)))
    try:
        feature_map.check(dataclasses.replace(spec, observations=many, fan_out=2))
    except InputError:
        return False
    return vars(type(feature_map)).get("compactable", False)


def _check_contexts(automaton: Any) -> None:
    reached = automaton.successors[: automaton.num_states]
    seen = np.arange(len(automaton.start))[:, None]
    is_named = automaton.contexts.size and np.all(automaton.contexts[reached, 0] == seen)
    require(is_named, NO_CONTEXTS)
