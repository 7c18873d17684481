"""Parallel tempering: Algorithm 1 of the paper, with its sharing."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import MapSpace, Search, Trace, setting
from phimdp_plugins.searches import metropolis
from phimdp_plugins.searches.metropolis import Point


@dataclasses.dataclass(frozen=True)
class ParallelTempering(Search):
    """Chains at temperatures 1, 2, ... times the cost's typical step, which swap and share."""

    iterations: int = setting(100, "Proposals made by each chain.", ge=1, le=1_000_000)
    chains: int = setting(10, "The number of temperatures.", ge=2, le=1_000)
    alpha_0: float = setting(0.7, "The chance that an iteration tries no swap.", ge=0, le=1)
    sharing: bool = setting(True, "Copy each chain's useful splits into the others.")

    def search(self, space: MapSpace, key: Array) -> tuple[Any, Trace]:
        def iteration(carry: tuple[Point, Point], draws: Any) -> Any:
            points, tried, swapped = self.advance(space, carry[0], draws)
            lowest = jnp.argmin(points.bits)
            best = metropolis.better(carry[1], jax.tree.map(lambda x: x[lowest], points))
            if self.sharing:
                maps = space.share(points.phi)
                if maps is not points.phi:
                    points = Point(maps, jax.vmap(space.bits)(maps))
            return (points, best), (best.bits, tried, swapped)

        first = metropolis.first_point(space)
        points = jax.tree.map(lambda x: jnp.broadcast_to(x, (self.chains, *jnp.shape(x))), first)
        (_, best), (bits, tried, swapped) = jax.lax.scan(iteration, (points, first), self.draw(key))
        return best.phi, Trace(bits, jnp.float32(swapped.sum(0)) / jnp.maximum(tried.sum(0), 1))

    def draw(self, key: Array) -> tuple[Array, Array]:
        """All the randomness of a search, an item per iteration."""
        proposal_key, key = jax.random.split(key)
        uniforms = jax.random.uniform(key, (self.iterations, self.chains + 3), jnp.float32)
        return jax.random.split(proposal_key, (self.iterations, self.chains)), uniforms

    def advance(self, space: MapSpace, points: Point, draws: Any) -> tuple[Point, Array, Array]:
        """A step of every chain, then perhaps a swap; also the pairs tried and swapped [L - 1]."""
        keys, uniforms = draws
        whether, which, accept = uniforms[self.chains :]
        temperatures = metropolis.temperature_unit(space) * jnp.arange(1, self.chains + 1)
        step = jax.vmap(functools.partial(metropolis.metropolis_step, space))
        points = step(points, temperatures, keys, jnp.log(uniforms[: self.chains]))

        pairs = jnp.arange(self.chains - 1)
        tried = (whether >= self.alpha_0) & (pairs == jnp.int32(which * (self.chains - 1)))
        swapped = tried & (jnp.log(accept) < jnp.diff(points.bits) * jnp.diff(1 / temperatures))
        source = jnp.arange(self.chains) + jnp.pad(swapped, (0, 1)) - jnp.pad(swapped, (1, 0))
        return jax.tree.map(lambda x: x[source], points), tried, swapped
