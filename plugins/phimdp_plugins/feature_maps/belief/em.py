"""Expectation-maximisation for L small latent-state models at once.

A model has up to C hidden values. From observation o and hidden value i, action a yields an
outcome, a reward and hidden value j with probability `moves[kind, i, j]`. In a *cloned* model each
observation has its own parameters; in a *tied* one all share them. Models lie along the last axis,
where they vectorise.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import History
from phimdp_plugins.feature_maps.belief.steps import Steps

SPAN = 50  # steps in a stretch; stretches are smoothed side by side
FLOOR = 1e-3  # pseudo-counts that let a filter recover from a step that it ruled out


class Tallies(NamedTuple):
    """Expected counts or, after `maximise`, probabilities."""

    moves: Array  # [U, C, C, L]
    starts: Array  # [O, C, L]: the hidden value when an episode starts


class Models:
    """The E and M steps for models of `sizes` [L] hidden values, `tied` [L] or not."""

    def __init__(self, steps: Steps, sizes: np.ndarray, tied: np.ndarray) -> None:
        self.steps, self.tied, self.hidden = steps, tied, int(sizes.max())
        self.in_use = np.arange(self.hidden)[:, None] < sizes  # [C, L]
        self.large = ~tied & self.in_use.all(0)  # [L]
        self.usable = self.in_use[:, None] & self.in_use  # [C, C, L]
        self.uniform = (self.in_use / sizes).astype(np.float32)
        self.row = steps.cell // math.prod(steps.shape[2:])  # observation * A + action
        anywhere = steps.cell % math.prod(steps.shape[1:])
        self.twin = jnp.argmax(anywhere[:, None] == anywhere[None], axis=1)  # alike but for o

    def maximise(self, tallies: Tallies, floor: float = FLOOR, thinning: float = 0) -> Tallies:
        """Probabilities, with one more entry each for "other kinds" and "no restart".

        `thinning` shrinks counts below about that size, which EM alone drives to zero too slowly.
        """
        moves, totals = self._pooled(tallies.moves)
        moves = moves * moves / (moves + thinning + 1e-20)
        moves += floor * self.steps.base[:, None, None, None] * self.uniform[None, None]
        moves /= totals[:, :, None] + floor
        other = jnp.broadcast_to(self.uniform, (1, *moves.shape[1:]))
        starts = tallies.starts + floor * self.uniform[None]
        starts = jnp.concatenate([starts / starts.sum(1, keepdims=True), self.uniform[None]])
        return Tallies(jnp.concatenate([moves, other]), starts)

    def expect(self, model: Tallies, kinds: Array, restarts: Array) -> tuple[Tallies, Array]:
        """The forward-backward algorithm over stretches [SPAN, K]; also their bits [L]."""
        moves, restarting = model.moves[kinds], self._restarting(restarts)

        def backward(later: Array, step: Any) -> tuple[Array, Array]:
            moves, chance, restarting = step
            later = jnp.minimum(later / chance, 1e15)
            now = sum(moves[:, :, j] * later[:, j, None] for j in range(self.hidden))
            return jnp.where(restarting, 1, now), later

        first = jnp.broadcast_to(self.uniform, (kinds.shape[1], *self.uniform.shape))
        _, (beliefs, chances) = self._forward(model, first, moves, restarts)
        steps = (moves, chances, restarting)
        _, futures = jax.lax.scan(backward, jnp.ones_like(first), steps, reverse=True)
        pairs = beliefs[:, :, :, None] * futures[:, :, None]
        tally = jnp.zeros_like(model.moves).at[kinds].add(pairs, mode="promise_in_bounds")
        starts = jnp.zeros_like(model.starts)
        if self.steps.episodic:
            starts = starts.at[restarts].add((pairs * moves).sum(3), mode="promise_in_bounds")
        return Tallies((tally * model.moves)[:-1], starts[:-1]), -jnp.log2(chances).sum((0, 1, 2))

    def surprise(
        self, history: History, tallies: Tallies, kinds: Array, restarts: Array, since: Array
    ) -> Array:
        """[L]: the bits that the models need for the steps [N] from `since` on."""
        model = self.maximise(tallies, floor=1)  # the prior of the `dirichlet` cost

        def add(carry: tuple[Array, Array], start: Array, block: Any) -> tuple[Array, Array]:
            belief, (_, chances) = self._forward(model, carry[0], model.moves[block[0]], block[1])
            counted = start + jnp.arange(len(chances)) >= since
            return belief, carry[1] - jnp.log2(chances[:, 0]).T @ counted

        start = (jnp.asarray(self.uniform), jnp.zeros(len(self.tied)))
        return history.fold(add, start, (kinds, restarts))[1]

    def parameters(self, tallies: Tallies) -> Array:
        """[L]: about how many of each model's parameters are in use."""
        moves, _ = self._pooled(tallies.moves)
        once = ~self.tied[None] | (self.twin == jnp.arange(len(moves)))[:, None]
        return jnp.sum((moves / (moves + 1)).sum((1, 2)) * once, axis=0)

    def _pooled(self, moves: Array) -> tuple[Array, Array]:
        """`moves` [U, C, C, L] with tied models' observations joined, and row totals [U, C, L]."""
        observations, actions = self.steps.shape[:2]
        rows = jax.ops.segment_sum(moves.sum(2), self.row, observations * actions)
        by_action = rows.reshape(observations, actions, *rows.shape[1:]).sum(0)
        joined = jax.ops.segment_sum(moves, self.twin, len(moves))[self.twin]
        totals = jnp.where(self.tied, by_action[self.row % actions], rows[self.row])
        return jnp.where(self.tied, joined, moves), totals

    def _restarting(self, restarts: Array) -> Array:
        return ((restarts < self.steps.shape[0]) & self.steps.episodic)[..., None, None]

    def _forward(self, model: Tallies, belief: Array, moves: Array, restarts: Array) -> Any:
        """The last belief, and for each step the belief before it and its chance."""

        def step(belief: Array, step: tuple[Array, Array]) -> Any:
            moves, restart = step
            if self.steps.episodic:
                belief = jnp.where(self._restarting(restart), model.starts[restart], belief)
            after: Any = sum(
                belief[..., i, None, :] * moves[..., i, :, :] for i in range(self.hidden)
            )
            chance = after.sum(-2, keepdims=True) + 1e-30
            return after / chance, (belief, chance)

        return jax.lax.scan(step, belief, (moves, restarts))
