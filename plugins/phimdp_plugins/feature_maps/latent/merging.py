"""Shrinks a model by merging the hidden states that the data do not tell apart."""

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_plugins.feature_maps.latent.inference import Smoothed
from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts

FEWEST = 2  # one state remembers nothing, and the copies of one state are slow to come apart


def merge_losses(smoothed: Smoothed, arrivals: Array) -> Array:
    """[H, H] nats: about how much less likely the steps are if states i and j are one.

    After Petrov et al. (2006), the two are merged at one step at a time. With p the prediction, e
    the emission, β the future, and bars for means over i and j, the likelihood is scaled by 1 + Δ:

        Δ = (p_i + p_j) ē β̄ - p_i e_i β_i - p_j e_j β_j

    Δ has mean 0, so Δ - ln(1 + Δ) has the mean of the loss, with far less noise. The fraction below
    stands in for that, and stays finite where a merge rules a step out.
    """
    share = arrivals[:, None] / jnp.maximum(arrivals[:, None] + arrivals[None], 1e-20)

    def mean(values: Array) -> Array:
        return values[None] + share * (values[:, None] - values[None])

    def add(total: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        predicted, emitted, future = step
        apart = predicted * emitted * future
        together = (predicted[:, None] + predicted[None]) * mean(emitted) * mean(future)
        change = jnp.clip(together - apart[:, None] - apart[None], -1, 1e6)
        return total + change**2 / (2 + 1.9 * change), None

    columns = (smoothed.filtered.predicted, smoothed.emitted, smoothed.future)
    rows = tuple(column.reshape(-1, len(arrivals)) for column in columns)
    return jax.lax.scan(add, jnp.zeros_like(share), rows)[0]


def merge_states(
    counts: ExpectedCounts, losses: Array, limit: Array, most: Array
) -> ExpectedCounts:
    """Merge the pairs with `losses` [H, H] below `limit`, and more until `most` states are left.

    This is agglomerative clustering with complete linkage. The states left are numbered from 0.
    """
    used = counts.arrivals > 0
    index = jnp.arange(len(used), dtype=jnp.int32)
    losses = jnp.where(
        used[:, None] & used[None] & (index[:, None] != index[None]), losses, jnp.inf
    )

    def goes_on(carry: tuple[Array, Array, Array]) -> Array:
        losses, _, size = carry
        return (size > FEWEST) & ((losses.min() < limit) | (size > most))

    def merge_pair(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        losses, group, size = carry
        kept, gone = jnp.divmod(jnp.int32(jnp.argmin(losses)), len(used))
        joined = jnp.maximum(losses[kept], losses[gone])
        losses = losses.at[kept].set(joined).at[:, kept].set(joined)
        losses = losses.at[gone].set(jnp.inf).at[:, gone].set(jnp.inf)
        return losses, jnp.where(group == gone, kept, group), size - 1

    _, group, _ = jax.lax.while_loop(goes_on, merge_pair, (losses, index, counts.size))
    number = jnp.cumsum(used & (group == index)) - 1
    into = jnp.float32(used[:, None] & (number[group, None] == index[None]))  # [old, new]
    transitions = jnp.einsum("si,arst,tj->arij", into, counts.transitions, into)
    return ExpectedCounts(transitions, *(table @ into for table in counts[1:]))
