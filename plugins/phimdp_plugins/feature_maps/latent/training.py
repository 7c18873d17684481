"""Fits a model's parameters: gradient ascent on batches of steps, and then EM on all of them.

B readers are spaced evenly along the history. A batch is the next T steps of each, and a reader
takes its belief along from batch to batch, so that no stretch starts in ignorance.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.feature_maps.latent.inference import e_step, hmm_filter, hmm_smoother
from phimdp_plugins.feature_maps.latent.merging import merge_losses
from phimdp_plugins.feature_maps.latent.parameters import (
    SHARED_EMISSIONS,
    ExpectedCounts,
    m_step,
    transition_prior,
)
from phimdp_plugins.feature_maps.latent.steps import Steps
from phimdp_plugins.planning.pomdp import normalised

STRETCH = 32  # T: how far back a later step can correct the belief about an earlier one
MOMENTUM, SCALE_MEMORY = 0.8, 0.95  # Adam's β1 and β2, shortened for runs of a hundred updates
SMALLEST_GRADIENT = 0.01  # Adam's ε, in steps: small, so that rare transitions move too
LAST_STEP_SIZE = 0.1  # in log-probability; EM removes the noise that is left
BLENDING = (0.4, 0.1)  # the weight of the first batch in the running counts, and of the last
EARLY_SHARING = 0.1  # of a state's steps: actions share emissions until states have a meaning
NARROW = 16  # up to this width, reading the data is cheap
MERGE_BATCHES = 4  # a few thousand steps are enough to rank pairs of states


class Data(NamedTuple):
    """The first `length` steps of a history."""

    steps: Steps
    length: Array

    def batch(self, readers: int, offset: Array) -> tuple[Steps, Array]:
        """The steps [T, B] from `offset` on, and which of them no other reader has passed."""
        spacing = (self.length + readers - 1) // readers
        offsets = offset + jnp.arange(STRETCH, dtype=jnp.int32)[:, None]
        times = spacing * jnp.arange(readers, dtype=jnp.int32)[None] + offsets
        return self.around(times), (offsets < spacing) & (times < self.length)

    def around(self, times: Array) -> Steps:
        """The steps at `times`, which go round again from the end."""
        return self.steps.at(jax.lax.rem(times, self.length))

    def times(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Random times in the history."""
        return jnp.int32(jax.random.uniform(key, shape, jnp.float32) * self.length)


class Pass(NamedTuple):
    """What one reading of all the data tells about a model."""

    counts: ExpectedCounts
    surprise: Array  # [] nats: the negative log-likelihood
    merge_losses: Array  # [H, H] nats


def _first_beliefs(counts: ExpectedCounts) -> Array:
    """[B, H]. A wider model has more to estimate, so it gets more readers and larger batches."""
    width = len(counts.arrivals)
    readers = 16 if width <= NARROW else 128
    return jnp.broadcast_to(normalised(counts.arrivals), (readers, width))


@jax.jit
def ascend(
    counts: ExpectedCounts, data: Data, updates: Array, step_size: Array, key: Array
) -> ExpectedCounts:
    """Adam on the transitions' log-probabilities, and stepwise EM on the other parameters.

    EM moves a transition in proportion to its count, so it takes hundreds of passes to tell two
    copies of a state apart. Adam moves all at one pace. The gradient comes from the E-step:

        ∂ ln P(y) / ∂ logit(r, s' | s, a) = n(s, a, r, s') - n(s, a) P(r, s' | s, a)
    """
    beliefs, first = _first_beliefs(counts), data.times(key, ())
    readers, width = beliefs.shape

    def update(number: Array, carry: Any) -> Any:
        counts, beliefs, transitions, mean, square = carry
        progress = jnp.float32(number / updates)
        sharing = SHARED_EMISSIONS + EARLY_SHARING * data.length / width * (1 - progress)
        model = m_step(counts, sharing)._replace(transitions=transitions)
        steps, _ = data.batch(readers, first + number * STRETCH)
        smoothed = hmm_smoother(model, beliefs, steps)
        new = e_step(model, smoothed, steps, jnp.ones(steps.action.shape, bool))
        new = jax.tree.map(lambda table: table * (data.length / steps.action.size), new)

        wanted = new.transitions + transition_prior(counts)
        gradient = wanted - wanted.sum((1, 3), keepdims=True) * transitions
        mean += (1 - MOMENTUM) * (gradient - mean)
        square += (1 - SCALE_MEMORY) * (gradient**2 - square)
        scale = jnp.sqrt(square / (1 - SCALE_MEMORY ** (number + 1.0))) + SMALLEST_GRADIENT
        direction = mean / (1 - MOMENTUM ** (number + 1.0)) / scale
        move = _geometric(step_size, LAST_STEP_SIZE, progress) * direction
        transitions = normalised(transitions * jnp.exp(move), axis=(1, 3))

        weight = _geometric(*BLENDING, progress)
        counts = jax.tree.map(lambda old, new: old + weight * (new - old), counts, new)
        return counts, smoothed.filtered.last, transitions, mean, square

    transitions, zeros = m_step(counts).transitions, jnp.zeros_like(counts.transitions)
    start = (counts, beliefs, transitions, zeros, zeros)
    counts, _, transitions, _, _ = jax.lax.fori_loop(0, updates, update, start)
    return counts._replace(transitions=transitions * counts.visits[:, None, :, None])


def _geometric(first: Any, last: float, progress: Array) -> Array:
    return first * (last / first) ** progress


@jax.jit
def em_pass(counts: ExpectedCounts, data: Data, rank_merges: Array) -> Pass:
    """One iteration of EM (Baum-Welch). The merge losses are zeros unless `rank_merges`."""
    model, beliefs = m_step(counts), _first_beliefs(counts)
    readers, width = beliefs.shape
    batches = ((data.length + readers - 1) // readers + STRETCH - 1) // STRETCH

    def add_batch(number: Array, carry: tuple[Pass, Array]) -> tuple[Pass, Array]:
        steps, counted = data.batch(readers, number * STRETCH)
        smoothed = hmm_smoother(model, carry[1], steps)
        losses = jax.lax.cond(
            rank_merges & (number < MERGE_BATCHES),
            lambda: merge_losses(smoothed, counts.arrivals),
            lambda: jnp.zeros((width, width), jnp.float32),
        )
        surprise = -jnp.sum(jnp.log(smoothed.filtered.evidence[..., 0]), where=counted)
        new = Pass(e_step(model, smoothed, steps, counted), surprise, losses)
        return jax.tree.map(jnp.add, carry[0], new), smoothed.filtered.last

    nothing = jax.tree.map(jnp.zeros_like, Pass(counts, jnp.float32(0), model.transitions[0, 0]))
    total, _ = jax.lax.fori_loop(0, batches, add_batch, (nothing, beliefs))
    sampled = jnp.minimum(batches, MERGE_BATCHES) * readers * STRETCH
    return total._replace(merge_losses=total.merge_losses * (data.length / sampled))


def sample_beliefs(counts: ExpectedCounts, data: Data, key: Array) -> Array:
    """[M, H]: beliefs that the history had, from stretches at random places."""
    beliefs = _first_beliefs(counts)[:32]
    starts = data.times(key, (len(beliefs),))
    times = starts[None] + jnp.arange(STRETCH // 2 + 2 * STRETCH, dtype=jnp.int32)[:, None]
    filtered = hmm_filter(m_step(counts), beliefs, data.around(times))
    return filtered.beliefs[STRETCH // 2 :].reshape(-1, beliefs.shape[1])  # once they have settled
