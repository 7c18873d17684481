"""What formulas earn in the model, from moments that really came up.

A formula's weights are [1 + 2K, 1 + F]: a constant, and a weight for each standardised term. Where
the first sum is at least 0 the next K give the outputs, and elsewhere the last K do. An output's
sum runs from -1 to 1 over its range. A choice's sum is its score, and the first action's is 0.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import Spec
from phimdp_plugins.proposers.formulas.dynamics import Model, predict, residuals
from phimdp_plugins.proposers.formulas.terms import LAST, Terms, advanced

LANES, ROLLOUTS, HORIZON = 16, 16, 64  # formulas in a call; and rollouts and steps for each


class World(NamedTuple):
    model: Model
    centres: Array  # [F]
    scales: Array  # [F]
    gauges: Array  # [3, D]: the least and the most that were read, and 1 if all were whole
    outputs: Array  # [3, K]: likewise, of what may be sent
    rewards: Array  # [2]: the least and the most


class Imagination:
    def __init__(self, spec: Spec, terms: Terms, model: Model, rng: np.random.Generator) -> None:
        readings, record = terms.values[:, : terms.gauges], terms.record
        gauges = [readings.min(0), readings.max(0), (readings % 1 == 0).all(0)]
        self._chooses, self._terms, self._rng = not spec.takes_only_numbers, terms, rng
        outputs = np.transpose(
            [(0, 1, 1)] * terms.outputs if self._chooses else [x[1:] for x in spec.outputs]
        )
        rewards = record.rewards[record.steps]
        arrays = (terms.centres, terms.scales, gauges, outputs, [rewards.min(), rewards.max()])
        self._world = World(model, *(jnp.asarray(np.array(x, np.float32)) for x in arrays))
        self._steps, self._residuals = record.steps, residuals(model, terms)
        self._starts = [
            *map(np.flatnonzero, (record.actions < 0, terms.is_good & ~record.terminated))
        ]

    def scenarios(self) -> tuple[np.ndarray, np.ndarray]:
        """Starts and noise, for all lanes to share. Half begin episodes, and half are good play.

        The noise is the model's own misses over the steps that followed. So it keeps whatever
        lasts in them, such as a load that no gauge shows.
        """
        moments = np.concatenate([self._rng.choice(x, ROLLOUTS // 2) for x in self._starts])
        later = np.searchsorted(self._steps, moments + 1)[:, None] + np.arange(HORIZON)
        noise = self._residuals[later % len(self._steps)]
        return self._terms.values[moments].astype(np.float32), noise

    def scores(self, formulas: np.ndarray, *batches: Any) -> np.ndarray:
        """[N]: the reward a step of each of N formulas."""
        calls = np.resize(
            np.float32(formulas), (-(-len(formulas) // LANES), LANES, *formulas.shape[1:])
        )
        found = [
            [_scores(self._chooses, self._world, x, *batch) for x in calls] for batch in batches
        ]
        means = np.mean(jax.device_get(found), 0).ravel()[: len(formulas)]
        return np.nan_to_num(means, nan=float(self._world.rewards[0]))


@jax.jit(static_argnums=0)
def _scores(chooses: bool, world: World, formulas: Array, starts: Array, noise: Array) -> Array:
    rollouts = jax.vmap(functools.partial(_rollout, chooses, world), (None, 0, 0))
    return jax.vmap(rollouts, (0, None, None))(formulas, starts, noise).mean(1)


def _rollout(chooses: bool, world: World, weights: Array, start: Array, noise: Array) -> Array:
    gauges, outputs = world.gauges.shape[1], world.outputs.shape[1]
    last = slice(LAST * gauges, LAST * gauges + outputs)

    def step(carry: Any, noise: Array) -> tuple[Any, None]:
        values, alive, total = carry
        standard = (values - world.centres) / world.scales
        sums = weights[:, 0] + weights[:, 1:] @ standard
        sums = jnp.where(sums[0] >= 0, sums[1 : 1 + outputs], sums[1 + outputs :])
        if chooses:
            sent = jnp.where(sums.max() > 0, sums == sums.max(), -1.0)
        else:
            low, high, _ = world.outputs
            sent = _within(world.outputs, low + (high - low) * (sums + 1) / 2)
        action = (sent - world.centres[last]) / world.scales[last]
        changes, spreads, reward, ending = predict(world.model, jnp.append(standard, action))
        readings = _within(world.gauges, values[:gauges] + changes + spreads * noise)
        total += alive * jnp.clip(reward, *world.rewards)
        return (advanced(values, readings, sent), alive * (1 - ending), total), None

    return jax.lax.scan(step, (start, jnp.float32(1), jnp.float32(0)), noise)[0][2] / HORIZON


def _within(bounds: Array, numbers: Array) -> Array:
    low, high, is_whole = bounds
    return jnp.clip(jnp.where(is_whole > 0, jnp.round(numbers), numbers), low, high)
