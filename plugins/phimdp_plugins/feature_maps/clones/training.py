"""Stepwise EM for clones, by the forward-backward algorithm on B stretches of T steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import lookup
from phimdp_plugins.feature_maps.clones.model import CloneCounts, CloneModel, m_step, shares
from phimdp_plugins.feature_maps.clones.moves import Moves, Steps
from phimdp_plugins.planning.grouped import SMALL, grouped_matmul, grouped_outer_sums, grouped_sums

STRETCH, READERS = 256, 64  # a stretch has to hold the way from a cue to its reward
SETTLING = 32  # steps at the start of a stretch, in which the belief is still a guess
BLENDING = 0.4  # the weight of a batch in the running counts
LARGEST_RATIO = 1e15  # a clone that the filter all but ruled out must not overflow float32


class Pass(NamedTuple):
    counts: CloneCounts
    surprise: Array  # [] nats: the negative log-likelihood


class Filtered(NamedTuple):
    beliefs: Array  # [T, B, C]: P(c_t | the moves before)
    evidence: Array  # [T, B, 1]: P(move t | the moves before)


def _times(rows: Array, blocks: Array, moves: Array) -> Array:
    if rows.shape[1] <= SMALL:
        return grouped_matmul(rows, blocks, moves)
    return jnp.sum(rows[:, :, None] * lookup(blocks, moves), axis=1)  # few rows share a move


def clone_filter(model: CloneModel, steps: Steps) -> Filtered:
    def forward(beliefs: Array, step: Steps) -> tuple[Array, Filtered]:
        beliefs = jnp.where(step.first[:, None], lookup(model.starts, step.observation), beliefs)
        joint = _times(beliefs, model.blocks, step.move)
        evidence = joint.sum(1, keepdims=True) + 1e-30
        return joint / evidence, Filtered(beliefs, evidence)

    clones = model.starts.shape[1]
    return jax.lax.scan(forward, jnp.full((steps.move.shape[1], clones), 1 / clones, "f"), steps)[1]


@jax.jit
def e_step(model: CloneModel, steps: Steps, counted: Array) -> Pass:
    """Of the steps that are `counted` [T, B]. P(c, c') ∝ belief(c) block(c, c') future(c')"""
    (beliefs, evidence), transposed = clone_filter(model, steps), model.blocks.mT

    def backward(future: Array, inputs: tuple[Steps, Array]) -> tuple[Array, tuple[Array, Array]]:
        step, evidence = inputs
        arriving = jnp.minimum(future / evidence, LARGEST_RATIO)
        from_here = _times(arriving, transposed, step.move)
        return jnp.where(step.first[:, None], 1, from_here), (arriving, from_here)

    _, messages = jax.lax.scan(backward, jnp.ones_like(beliefs[0]), (steps, evidence), reverse=True)
    (size, clones, _), seen = model.blocks.shape, len(model.starts)
    beliefs, arriving, from_here = (rows.reshape(-1, clones) for rows in (beliefs, *messages))
    moves = jnp.where(counted, steps.move, size).ravel()
    openings = jnp.where(counted & steps.first, steps.observation, seen).ravel()
    blocks = model.blocks * grouped_outer_sums(beliefs, arriving, moves, size)
    counts = CloneCounts(blocks, grouped_sums(beliefs * from_here, openings, seen))
    return Pass(counts, -jnp.sum(jnp.log(evidence[..., 0]), where=counted))


def batch(steps: Steps, length: Array, starts: Array) -> tuple[Steps, Array]:
    """The stretches that are counted from `starts` [B] on, and which steps those are [T, B]."""
    offsets = jnp.arange(STRETCH, dtype=jnp.int32)[:, None] - SETTLING
    times = starts[None] + offsets
    taken = jax.tree.map(lambda column: lookup(column, times % length), steps)
    return taken, (offsets >= 0) & (times < length)


def random_batch(steps: Steps, length: Array, key: Array) -> tuple[Steps, Array]:
    """Evenly spread, from a random place."""
    places = (jnp.arange(READERS, dtype="f") + jax.random.uniform(key, (), jnp.float32)) / READERS
    taken, _ = batch(steps, length, jnp.int32(places * length))
    return taken, jnp.broadcast_to(jnp.arange(STRETCH)[:, None] >= SETTLING, taken.move.shape)


def advantage(
    moves: Moves, counts: CloneCounts, steps: Steps, since: Array, length: Array
) -> Array:
    """[] nats a step: how much better than no memory `counts` predict the steps from `since`."""
    starts = since + jnp.int32(jnp.arange(READERS, dtype="f") / READERS * (length - since))
    taken, counted = batch(steps, length, starts)
    evidence = clone_filter(m_step(moves, counts), taken).evidence[..., 0]
    return jnp.mean(jnp.log(evidence / lookup(shares(moves), taken.move)), where=counted)


def train(
    moves: Moves, counts: CloneCounts, steps: Steps, length: Array, updates: int, key: Array
) -> Pass:
    """So many `updates` on batches, and then one iteration of EM on the whole history."""
    stride = READERS * (STRETCH - SETTLING)

    def update(counts: CloneCounts, key: Array) -> tuple[CloneCounts, None]:
        new = e_step(m_step(moves, counts), *random_batch(steps, length, key)).counts
        # Each move keeps its true count, so one that the batch lacks does not fade.
        seen = new.blocks.sum((1, 2), keepdims=True)
        weights = BLENDING * seen / (seen + 1)
        scaled = new.blocks * moves.counts[:, None, None] / jnp.maximum(seen, 1e-9)
        starts = counts.starts + BLENDING * (new.starts * length / stride - counts.starts)
        return CloneCounts(counts.blocks + weights * (scaled - counts.blocks), starts), None

    counts, _ = jax.lax.scan(update, counts, jax.random.split(key, updates))
    model, places = m_step(moves, counts), jnp.arange(READERS, dtype="i4") * (STRETCH - SETTLING)

    def add_batch(number: Array, total: Pass) -> Any:
        new = e_step(model, *batch(steps, length, places + number * stride))
        return jax.tree.map(jnp.add, total, new)

    nothing = jax.tree.map(jnp.zeros_like, Pass(counts, jnp.float32(0)))
    return jax.lax.fori_loop(0, (length + stride - 1) // stride, add_batch, nothing)
