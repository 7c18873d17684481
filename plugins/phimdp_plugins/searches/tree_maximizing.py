"""Context tree maximizing: the exact search for costs that are sums over leaves."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Cost, FeatureMap, InputError, MapSpace, Search, Splits, StateSumCost, Trace

SURCHARGES = (0, 0.25, 1, 4, 16, 64, 1024, 1e30)
"""Extra bits a state, tried in turn until the tree fits the feature map's capacity."""


@dataclasses.dataclass(frozen=True)
class TreeMaximizing(Search):
    """The tree of least cost, found exactly by dynamic programming, then made Markov."""

    def check(self, feature_map: FeatureMap, cost: Cost) -> None:
        if not feature_map.has_splits:
            raise InputError("search: tree-maximizing needs a feature map that is a context tree")
        if not (isinstance(cost, StateSumCost) and cost.additive):
            raise InputError(
                "search: tree-maximizing needs a cost that is a plain sum over states, such as "
                f"dirichlet; {type(cost).__name__} is not one"
            )

    def search(self, space: MapSpace, key: Array) -> tuple[Any, Trace]:
        splits = space.splits()

        def attempt(tried: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
            chosen = best_splits(splits, jnp.array(SURCHARGES, jnp.float32)[tried[0]])
            phi, fits = space.from_splits(chosen, held_back=tried[0] > 0)
            return tried[0] + 1, phi, jnp.float32(jnp.sum(jnp.where(chosen, splits.bits, 0))), fits

        start = (jnp.int32(0), space.first(), jnp.float32(0), jnp.array(False))
        _, phi, bits, _ = jax.lax.while_loop(
            lambda tried: ~tried[3] & (tried[0] < len(SURCHARGES)), attempt, start
        )
        return phi, Trace(jnp.stack([splits.bits[0], bits]), jnp.zeros(0, jnp.float32))


def best_splits(splits: Splits, surcharge: Array) -> Array:
    """[M] bool: the splits of least total cost. Each pass carries news one level further."""
    is_root = jnp.arange(len(splits.parent)) == 0
    own = splits.bits + surcharge * splits.states

    def from_below(_: int, subtree: Array) -> Array:
        return own.at[splits.parent].add(jnp.where(is_root, 0, jnp.minimum(subtree, 0)))

    pays = is_root | (jax.lax.fori_loop(0, splits.depth, from_below, own) < 0)
    return jax.lax.fori_loop(0, splits.depth, lambda _, made: made & made[splits.parent], pays)
