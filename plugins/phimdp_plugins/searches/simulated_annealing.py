"""Simulated annealing."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import MapSpace, Search, Trace, setting
from phimdp_plugins.searches import metropolis
from phimdp_plugins.searches.metropolis import Point


@dataclasses.dataclass(frozen=True)
class SimulatedAnnealing(Search):
    """One chain that cools geometrically."""

    iterations: int = setting(1_000, "The number of proposals.", ge=1, le=10_000_000)
    hot: float = setting(10.0, "The first temperature, in the cost's typical steps.", gt=0)
    cold: float = setting(0.5, "The last temperature, in the cost's typical steps.", gt=0)

    def search(self, space: MapSpace, key: Array) -> tuple[Any, Trace]:
        def iteration(carry: tuple[Point, Point], draws: Any) -> Any:
            point = metropolis.metropolis_step(space, carry[0], *draws)
            best = metropolis.better(carry[1], point)
            return (point, best), best.bits

        proposal_key, accept_key = jax.random.split(key)
        cooling = self.hot * (self.cold / self.hot) ** jnp.linspace(
            0, 1, self.iterations, dtype=jnp.float32
        )
        draws = (
            cooling * metropolis.temperature_unit(space),
            jax.random.split(proposal_key, self.iterations),
            jnp.log(jax.random.uniform(accept_key, (self.iterations,), jnp.float32)),
        )
        first = metropolis.first_point(space)
        (_, best), bits = jax.lax.scan(iteration, (first, first), draws)
        return best.phi, Trace(bits, jnp.zeros(0, jnp.float32))
