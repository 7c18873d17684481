"""Finds a model's size by splitting and merging its states (after Ueda et al., 2000).

A model with spare states escapes most poor optima, and a model without them predicts best. So each
fit splits the last model to fill its arrays, trains it, and merges what turned out to be the same.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.feature_maps.latent.merging import FEWEST, merge_states
from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts, parameter_cost
from phimdp_plugins.feature_maps.latent.splitting import split_states
from phimdp_plugins.feature_maps.latent.training import NARROW, Data, Pass, ascend, em_pass

PARAMETER_WEIGHT = 0.25
"""The share of its full Bayesian price that a parameter pays when sizes are compared.

At the full price, states that matter for control but explain little are merged away, and the data
that would justify them are never gathered.
"""
MERGE_LIMIT = 0.3  # of an average state's price: a spare copy costs far less than a real state
KEPT_AT_MOST = 0.85  # of the arrays' width after a merge, so that the next split has room
STEP_SIZES = (0.5, 0.15)  # Adam's first, after a split and otherwise
SHORT_TRAINING = 8  # a model that was not split needs this many times fewer updates
AMPLE, THOROUGH = 75_000, 3
"""With so many steps, a wide model trains so many times longer after a split.

Two states that look alike, and differ only in where they lead much later, come apart slowly.
"""
PROGRESS = 0.02  # of the parameters' price: a smaller gain is the same model, trained again
GROWTH = 1.2  # a size that changes by less has only wavered
REFIT, SPLIT, MERGE = range(3)


class Scored(NamedTuple):
    fit: Pass
    parameter_cost: Array  # [] nats

    @property
    def score(self) -> Array:
        """[] nats: lower is better."""
        return self.fit.surprise + PARAMETER_WEIGHT * self.parameter_cost


class _Search(NamedTuple):
    stage: Array  # [] int32: REFIT, SPLIT, and from there on the rounds of merging
    current: Scored
    best: Scored
    gaining: Array  # [] bool
    refitted: Array  # []: the score of the last model


def split_and_merge(
    counts: ExpectedCounts, data: Data, splitting: Array, key: Array, *, max_size: int, updates: int
) -> tuple[Scored, Array]:
    """The best of the last model and, if `splitting`, its split and the merges of that split.

    Also whether the split has found anything that the last model lacked.
    """
    width = len(counts.arrivals)
    # Each round reads all the data, which only narrow models can afford to do often.
    merges, passes = (5, 2) if width <= NARROW else (1, 1)
    updates = max(2 * updates // 3, 1) if width <= NARROW else updates
    thorough = updates * jnp.where((width > NARROW) & (data.length >= AMPLE), THOROUGH, 1)
    stages = jnp.where(splitting, MERGE + merges, SPLIT)

    keys = jax.random.split(key, MERGE + merges + 1)

    def merged(model: Scored) -> ExpectedCounts:
        size = model.fit.counts.size
        limit = MERGE_LIMIT * PARAMETER_WEIGHT * model.parameter_cost / size
        most = jnp.minimum(size - 1, int(KEPT_AT_MOST * width))
        return merge_states(model.fit.counts, model.fit.merge_losses, limit, most)

    def next_stage(search: _Search) -> _Search:
        stage, current = search.stage, search.current
        split_key, train_key = keys[-1], keys[stage]
        proposals = [
            lambda: current.fit.counts,
            lambda: split_states(current.fit.counts, jnp.int32(max_size), split_key),
            lambda: merged(current),
        ]
        counts = jax.lax.switch(stage, proposals)
        length = jnp.where(stage == SPLIT, thorough, max(updates // SHORT_TRAINING, 1))
        step_size = jnp.where(stage == SPLIT, jnp.float32(STEP_SIZES[0]), STEP_SIZES[1])
        counts = ascend(counts, data, length, step_size, train_key)
        merging_follows = (stage >= SPLIT) & (stage < stages - 1)
        fit = jax.lax.fori_loop(
            0,
            passes,
            lambda number, fit: em_pass(fit.counts, data, merging_follows & (number == passes - 1)),
            current.fit._replace(counts=counts),
        )
        new = Scored(fit, parameter_cost(fit.counts))
        # One round seldom shows what a wide model will find, so its new states get a next fit.
        better = (stage == REFIT) | (new.score < search.best.score) | (width > NARROW)
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), new, search.best)
        gaining = (stage < MERGE) | ((new.score < current.score) & (fit.counts.size > FEWEST))
        return _Search(
            stage + 1, new, best, gaining, jnp.where(stage == REFIT, new.score, search.refitted)
        )

    scale = data.length / counts.arrivals.sum()
    counts = jax.tree.map(lambda table: table * scale, counts)
    zero = jnp.float32(0)
    last = Scored(Pass(counts, zero, jnp.zeros((width, width), jnp.float32)), zero)
    start = _Search(jnp.int32(REFIT), last, last, jnp.array(True), zero)
    end = jax.lax.while_loop(lambda s: s.gaining & (s.stage < stages), next_stage, start)
    gained = end.best.score < end.refitted - PROGRESS * end.best.parameter_cost
    return end.best, gained | (end.best.fit.counts.size > GROWTH * counts.size)
