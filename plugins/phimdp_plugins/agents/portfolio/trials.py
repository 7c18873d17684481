"""What controllers really earned in their turns, with no exploration."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History, Spec

BATCHES = 12  # rewards come in runs, so the error is taken from parts of a turn, not from steps
LONGEST_EPISODE = 300  # it then counts as a new one, or a stuck controller would leave no evidence
FEWEST_SAMPLES = 5  # fewer steps or episodes than this show nothing


class Record(NamedTuple):
    """Sums over a controller's trials. A sample is a step or, in episodic tasks, an episode."""

    reward: Array  # discounted within each episode
    samples: Array
    variance: Array  # of `reward`

    def bounds(self, history: History, standard_errors: float) -> tuple[Array, Array]:
        """An interval for the reward per sample.

        A rare disaster or windfall may be missing from a short trial. Wilson's interval allows for
        that, and here each side is shaped like it, with the most extreme reward as the rare event.
        """
        samples = jnp.maximum(self.samples, 1)
        mean = self.reward / samples
        worst = jnp.min(history.rewards, where=history.valid, initial=jnp.inf)
        best = jnp.max(history.rewards, where=history.valid, initial=-jnp.inf)
        shifts = (jnp.maximum(gap, 0) * standard_errors / 2 for gap in (mean - worst, best - mean))
        below, above = (
            standard_errors * (shift + jnp.sqrt(self.variance + shift**2)) / samples
            for shift in shifts
        )
        enough = self.samples >= FEWEST_SAMPLES
        return jnp.where(enough, mean - below, -jnp.inf), jnp.where(enough, mean + above, jnp.inf)


def trial_records(spec: Spec, history: History, since: Array, turns: int, trials: int) -> Record:
    """[trials]: the first of `turns` equal turns that took the history on from step `since`."""
    time, span = jnp.arange(len(history.rewards), dtype=jnp.int32), history.length - since
    edges = since + span * jnp.arange(trials + 1, dtype=jnp.int32) // turns
    turn = jnp.sum(edges[:, None] <= time[None], axis=0, dtype=jnp.int32) - 1
    inside = (turn >= 0) & (turn < trials)
    turn = jnp.clip(turn, 0, trials - 1)
    elapsed = time - edges[turn]
    batch = elapsed * BATCHES // jnp.maximum(jnp.diff(edges), 1)[turn]
    rewards, samples = history.rewards, jnp.ones_like(history.rewards)
    if spec.episodic:
        began = jax.lax.cummax(jnp.where(history.first | (elapsed == 0), time, 0))
        age, discount = (time - began) % LONGEST_EPISODE, spec.episodic_discount
        rewards, samples = rewards * discount ** jnp.float32(age), jnp.float32(age == 0)
        batch = batch[time - age]  # an episode stays whole

    def by_batch(values: Array) -> Array:
        cells = jnp.where(inside, turn * BATCHES + batch, -1)
        return jax.ops.segment_sum(values, cells, trials * BATCHES).reshape(trials, BATCHES)

    rewards, samples = by_batch(rewards), by_batch(samples)
    mean = rewards.sum(1, keepdims=True) / jnp.maximum(samples.sum(1, keepdims=True), 1)
    variance = jnp.sum((rewards - mean * samples) ** 2, axis=1) * BATCHES / (BATCHES - 1)
    return Record(rewards.sum(1), samples.sum(1), variance)
