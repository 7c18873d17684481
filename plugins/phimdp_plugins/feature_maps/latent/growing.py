"""Carries the model from fit to fit, and decides when a larger one is worth trying."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts, one_state
from phimdp_plugins.feature_maps.latent.sizing import AMPLE, split_and_merge
from phimdp_plugins.feature_maps.latent.steps import Alphabet
from phimdp_plugins.feature_maps.latent.training import Data
from phimdp_plugins.feature_maps.latent.widths import at_width, holding, to_grow_in
from phimdp_plugins.planning.criteria import CODING_WEIGHT

SHORTEST = 500  # catching up starts from at least this many steps
PATIENCE = 2  # after so many splits in a row have found nothing, splitting waits for more data
MORE_ROUNDS = (2, 1)
"""For a wide model, before and from `AMPLE` steps: which states a round tells apart is luck."""
WAIT = 1.9  # until the history has about doubled


class Grown(NamedTuple):
    counts: ExpectedCounts  # at the widest width
    length: Array  # [] int32: the steps that they are fitted to
    bits: Array  # []: the code length of those steps
    last_split: Array  # [] int32: the steps when states were last split
    fruitless: Array  # [] int32: how many splits in a row have found nothing


def first_model(alphabet: Alphabet, width: int) -> Grown:
    zero = jnp.int32(0)
    return Grown(one_state(alphabet).resized(width), zero, jnp.float32(0), zero, zero)


def catch_up(
    widths: list[int],
    last: Grown,
    alphabet: Alphabet,
    data: Data,
    key: Array,
    max_hidden: int,
    updates: int,
) -> Grown:
    """Fit to all the data. A model that is far behind grows on ever longer parts of them."""
    first = first_model(alphabet, widths[-1])
    last = jax.tree.map(lambda new, old: jnp.where(last.length == 0, new, old), first, last)
    doublings = jnp.log2(data.length / jnp.maximum(last.length, SHORTEST))
    rounds = jnp.maximum(jnp.int32(doublings), 1)

    def fit(width: int, counts: ExpectedCounts, *inputs: Any) -> tuple[Any, ...]:
        size = min(width, max_hidden)
        best, found = split_and_merge(
            counts.resized(width), *inputs, max_size=size, updates=updates
        )
        bits = (best.fit.surprise + CODING_WEIGHT * best.parameter_cost) / math.log(2)
        return best.fit.counts.resized(widths[-1]), bits, found

    def grow(number: Array, last: Grown) -> Grown:
        length, size = data.length >> jnp.maximum(rounds - 1 - number, 0), last.counts.size
        is_due = (last.fruitless < PATIENCE) | (length >= WAIT * last.last_split)
        splitting = is_due | (size > widths[0])
        index = jnp.where(splitting, to_grow_in(widths, size, length), holding(widths, size))
        inputs = (data._replace(length=length), splitting, jax.random.fold_in(key, number))
        counts, bits, found = at_width(widths, index, fit, last.counts, *inputs)
        last_split = jnp.where(splitting, length, last.last_split)
        return Grown(counts, length, bits, last_split, jnp.where(found, 0, last.fruitless + 1))

    more = jnp.where(data.length < AMPLE, *MORE_ROUNDS) * (last.counts.size > widths[0])
    return jax.lax.fori_loop(0, rounds + more, grow, last)
