"""Looks for the best latent-state model, with a population of restarts that outlives each fit.

EM gets stuck, and large models fit noise. So each generation begins by testing every model on the
steps that are new to it. The one that predicts them best, the champion, carries on. The others
start again from a copy that has forgotten what it knew about some of the observations.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import History
from phimdp_plugins.feature_maps.belief.em import SPAN, Models, Tallies

SHORTEST = 125  # the first generation sees at least this many steps; each later one, up to twice
STRETCHES = 20  # in one update, whatever the length of the history
RATES = (0.8, 0.15)  # the weight of a generation's first update, and of its last
CHAMPION_RATE = 0.05
POLISHING_PASSES = 2
THINNING = 0.3
FORGETTING = 0.35  # the chance that a copy forgets an observation
PARAMETER_BITS = 0.1  # of two models that predict alike, the smaller is champion


class Population(NamedTuple):
    length: Array  # [] int32: the steps that the models have seen
    cell: Array  # [U] int32: the kinds of step that the tallies belong to
    tallies: Tallies
    champion: Array  # [] int32
    bits: Array  # [] float32: the history so far, each part coded by a model that had not seen it


def line_up(restarts: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The sizes [L] and tying [L] of the models. Half are large and cloned: those fail most."""
    small = [(2, True), (1, False), (most, True), (2, False)]
    models = [small[lane // 2 % 4] if lane % 2 else (most, False) for lane in range(restarts)]
    sizes, tied = np.array(models).T
    return sizes, tied.astype(bool)


def no_population(kinds: int, observations: int, hidden: int, restarts: int) -> Population:
    moves = jnp.zeros((kinds, hidden, hidden, restarts), jnp.float32)
    tallies = Tallies(moves, jnp.zeros((observations, hidden, restarts), jnp.float32))
    cell = jnp.full(kinds, -1, jnp.int32)
    return Population(jnp.int32(0), cell, tallies, jnp.int32(0), jnp.float32(0))


def evolve(
    models: Models, history: History, last: Population, updates: int, key: Array
) -> Population:
    """Catch up with the history, in generations that see ever longer parts of it."""
    same = models.steps.cell[:, None] == last.cell[None]
    moves = last.tallies.moves[jnp.argmax(same, axis=1)] * same.any(1)[:, None, None, None]
    last = last._replace(cell=models.steps.cell, tallies=last.tallies._replace(moves=moves))
    growth = history.length / jnp.maximum(1.3 * last.length, SHORTEST)
    halvings = jnp.int32(jnp.log2(jnp.maximum(growth, 1)))

    def generation(number: Array, last: Population) -> Population:
        part = dataclasses.replace(history, length=history.length >> (halvings - number))
        return _generation(models, part, last, updates, jax.random.fold_in(key, number))

    return jax.lax.fori_loop(0, halvings + 1, generation, last)


def _generation(
    models: Models, history: History, last: Population, updates: int, key: Array
) -> Population:
    steps = models.steps
    kinds = jnp.where(history.valid, steps.kind, len(steps.cell))
    restarts = jnp.where(history.valid, steps.restart, steps.shape[0])
    totals = jnp.bincount(kinds, length=len(steps.cell)).astype(jnp.float32)

    fresh_bits = models.surprise(history, last.tallies, kinds, restarts, since=last.length)
    best = jnp.argmin(fresh_bits + PARAMETER_BITS * models.parameters(last.tallies))
    bits = last.bits + fresh_bits[best] + math.log2(len(fresh_bits))
    champion = (jnp.arange(len(fresh_bits)) == best) & (last.length > 0)
    per_update = SPAN * STRETCHES / history.length

    def update(tallies: Tallies, draw: Any) -> tuple[Tallies, None]:
        # Stepwise EM: cheap updates from random stretches leave plateaus sooner than full ones.
        times, rate = (
            jnp.arange(SPAN)[:, None] + draw[0][None],
            jnp.where(champion, CHAMPION_RATE, draw[1]),
        )
        new, _ = models.expect(models.maximise(tallies), kinds[times], restarts[times])
        moves, starts = jax.tree.map(
            lambda a, b: a + jnp.broadcast_to(rate, a.shape) * (b - a), tallies, new
        )
        return Tallies(_with_totals(moves, totals * per_update), starts), None

    def polish(_: int, so_far: tuple[Tallies, Array]) -> tuple[Tallies, Array]:
        model = models.maximise(so_far[0], thinning=THINNING)

        def add(total: Any, _: Array, block: Any) -> Any:
            stretches = (x.reshape(-1, SPAN).T for x in block)
            return jax.tree.map(jnp.add, total, models.expect(model, *stretches))

        return history.fold(add, jax.tree.map(jnp.zeros_like, so_far), (kinds, restarts))

    copy_key, update_key = jax.random.split(key)
    latest = jnp.maximum(history.length - SPAN, 1)
    times = jnp.int32(jax.random.uniform(update_key, (updates, STRETCHES)) * latest)
    moves, starts = _copies(models, last.tallies, best, champion, copy_key)
    tallies = Tallies(_with_totals(moves, totals * per_update), starts * per_update)
    tallies, _ = jax.lax.scan(update, tallies, (times, np.geomspace(*RATES, updates, dtype="f")))
    tallies = jax.tree.map(lambda x: x / per_update, tallies)
    tallies, fitted_bits = jax.lax.fori_loop(0, POLISHING_PASSES, polish, (tallies, fresh_bits))
    # Models of one size overfit alike, so a large champion may give way to a better copy at once.
    heir = jnp.argmin(jnp.where(models.large, fitted_bits, jnp.inf))
    best = jnp.where(jnp.asarray(models.large)[best], heir, best)
    return Population(history.length, last.cell, tallies, jnp.int32(best), jnp.float32(bits))


def _with_totals(moves: Array, totals: Array) -> Array:
    """How often each kind happens is known exactly; only its hidden values are estimated."""
    return moves * totals[:, None, None, None] / (moves.sum((1, 2), keepdims=True) + 1e-30)


def _copies(models: Models, last: Tallies, best: Array, champion: Array, key: Array) -> Tallies:
    """Where a generation starts. The large cloned models copy the champion, the rest themselves."""
    steps, lanes = models.steps, np.arange(len(champion))
    observations, actions, outcomes, levels = steps.shape
    source, target = steps.cell // (actions * outcomes * levels), steps.cell // levels % outcomes
    moves = last.moves[..., jnp.where(models.large, best, lanes)]
    is_new = moves.sum((1, 2)) == 0

    noise_key, forget_key = jax.random.split(key)
    chance = jax.random.uniform(forget_key, (outcomes, len(lanes)))
    at_least_one = chance == chance[:observations].min(0, keepdims=True)
    forgets = jnp.where(models.tied, chance[0] < FORGETTING, (chance < FORGETTING) | at_least_one)
    forgets &= ~champion[None]
    moves = jnp.where(forgets[source, None, None], moves.mean(1, keepdims=True), moves)
    moves = jnp.where(forgets[target, None, None], moves.mean(2, keepdims=True), moves)
    moves += (
        jnp.where(champion[None, None, None], 1e-3, 0.02) * moves.mean((1, 2), keepdims=True) + 1e-6
    )

    noise = jax.random.uniform(noise_key, moves.shape, jnp.float32, minval=0.1) ** 2
    noise = jnp.where(models.tied, noise[models.twin], noise)
    # Long memories are found by models that begin by holding on to their hidden value.
    noise *= 1 + 20 * np.eye(models.hidden, dtype="f")[None, :, :, None] * (lanes % 4 == 2)
    shaken = (forgets[source] | forgets[target] | is_new)[:, None, None]
    return Tallies(
        moves * jnp.where(shaken, noise, 1) * models.usable[None],
        last.starts * champion[None, None],
    )
