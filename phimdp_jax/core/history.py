"""What an agent has experienced, in arrays of fixed size."""

import dataclasses
import typing
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.indexing import increment
from phimdp_jax.core.pytrees import pytree_dataclass
from phimdp_jax.core.spec import Spec

Carry = TypeVar("Carry")
BLOCK = 1_000
"""Steps are stored and read in blocks of this many, so that work follows the length."""
ROUND_SIZES = (1, 1.5, 2, 3, 4, 5, 7.5, 10)  # times a power of ten: at most a third is unused
FEW_SIZES = (1, 2, 5, 10)  # for a few seeds, to which compiling costs more than padding does
FEW_SEEDS, DEFAULT_STEPS = 16, 20_000
SPARE_CELLS = 8  # a power of 2: steps that are left out of a tally would queue up at a single cell
AUTO_LEVELS = (8, 64)  # the fewest and the most reward levels that "auto" allows
AUTO_CELLS = 4_096  # actions x outcomes x levels: a state's counts, up to which levels are added


@pytree_dataclass
class History:
    """The steps that an agent has taken, in arrays of fixed size.

    Step t takes `actions[t]` after `observations[t]`, and yields `rewards[t]`,
    `next_observations[t]` and `terminated[t]`. The capacity N is a multiple of the block size,
    1,000. Entries from `length` on mean nothing. `fold` and `tally` take time in proportion to
    `length`, not to N.
    """

    observations: Array  # [N] int32: what the agent saw before acting
    actions: Array  # [N] int32: the action that it took
    rewards: Array  # [N] float32: the reward for that action, before any binning
    next_observations: Array  # [N] int32: what the action led to, before any reset
    terminated: Array  # [N] bool: the episode ended, and nothing follows (truncation is not this)
    first: Array  # [N] bool: the step is the first of its episode
    length: Array  # [] int32: the number of steps taken
    reward_levels: Array  # [R] float32: the reward alphabet, ascending; unused levels are +inf
    masks: Array | None = None  # [N, A] bool, if `spec.masked`: the actions that were allowed
    followers: Array | None = None  # [O, K] int32, if `spec.fan_out`: what has come after each
    ranks: Array | None = None  # [N] int32, likewise: each next observation's place among those

    @property
    def valid(self) -> Array:
        """[N] bool: the steps that have happened."""
        return jnp.arange(self.actions.shape[0]) < self.length

    @property
    def reward_symbols(self) -> Array:
        """[N] int32: the level nearest to each reward."""
        return nearest_level(self.reward_levels, self.rewards)

    def outcomes(self, spec: Spec) -> Array:
        """[N] int32: the next observation or its rank, or `spec.num_outcomes - 1` at an end."""
        going_on = self.next_observations if self.ranks is None else self.ranks
        return jnp.where(self.terminated, spec.fan_out or spec.num_observations, going_on)

    def fold(self, visit: Callable[[Carry, Array, Any], Carry], carry: Carry, steps: Any) -> Carry:
        """Call `visit(carry, start, block)` on each block of `steps` (arrays [N]) that is in use.

        The last block may run past `length`.
        """

        def visit_block(index: Array, carry: Carry) -> Carry:
            start = index * BLOCK
            block = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, BLOCK), steps)
            return visit(carry, start, block)

        blocks = jax.lax.div(jnp.int32(self.length) + BLOCK - 1, jnp.int32(BLOCK))
        return jax.lax.fori_loop(jnp.int32(0), blocks, visit_block, carry)

    def tally(self, size: int, index: Callable[..., Array], *columns: Array) -> Array:
        """[size] float32: how many steps have each `index(*columns)`, for `columns` [N].

        `index` is called on blocks, and is never negative. Indices from `size` on are left out.
        """
        offsets = jnp.arange(BLOCK, dtype=jnp.int32)

        def add(totals: Array, start: Array, block: Any) -> Array:
            cells = index(*block)
            counted = (cells < size) & (start + offsets < self.length)
            return increment(
                totals, jnp.where(counted, cells, size + (offsets & (SPARE_CELLS - 1)))
            )

        totals = self.fold(add, jnp.zeros(size + SPARE_CELLS, jnp.int32), columns)
        return jnp.float32(totals[:size])


def capacity_for(steps: int) -> int:
    """The least capacity that holds `steps`."""
    return -(-steps // BLOCK) * BLOCK


def round_capacity(steps: int, seeds: int = 1) -> int:
    """A capacity that nearby lengths share, and with it their compiled code."""
    steps, factors = (
        (max(steps, DEFAULT_STEPS), FEW_SIZES) if seeds <= FEW_SEEDS else (steps, ROUND_SIZES)
    )
    decade = 10 ** (len(str(steps)) - 1)
    sizes = (capacity_for(int(decade * factor)) for factor in factors)
    return next(size for size in sizes if size >= steps)


def history_for(spec: Spec, steps: int, max_levels: int | Literal["auto"]) -> History:
    """An empty history of a problem, in NumPy arrays with room for `steps`."""
    capacity, zeros = capacity_for(steps), typing.cast(Any, np.zeros)
    return History(
        observations=zeros(capacity, np.int32),
        actions=zeros(capacity, np.int32),
        rewards=zeros(capacity, np.float32),
        next_observations=zeros(capacity, np.int32),
        terminated=zeros(capacity, bool),
        first=zeros(capacity, bool),
        length=zeros((), np.int32),
        reward_levels=zeros(num_reward_levels(spec, max_levels), np.float32),
        masks=~zeros((capacity, spec.num_actions), bool) if spec.masked else None,
    )


def with_length(history: History, length: Any) -> History:
    return dataclasses.replace(history, length=length)


def num_reward_levels(spec: Spec, max_levels: int | Literal["auto"]) -> int:
    """R, the static size of the reward alphabet."""
    if max_levels == "auto":
        # Every level takes room whether it is used or not, so only declared ones get more.
        cells = spec.num_actions * (spec.num_observations + spec.episodic)
        room = AUTO_CELLS // cells if spec.rewards else 0
        max_levels = min(max(room, AUTO_LEVELS[0]), AUTO_LEVELS[1])
    return max_levels if spec.rewards is None else min(len(spec.rewards), max_levels)


def with_reward_levels(spec: Spec, history: History) -> History:
    """Fill in the levels: the declared rewards if they fit, or else the ones seen so far.

    When too many were seen, the levels are spread evenly over their ranks, ends included.
    """
    size = history.reward_levels.shape[0]
    if spec.rewards is not None and len(spec.rewards) == size:
        return dataclasses.replace(history, reward_levels=jnp.array(spec.rewards, jnp.float32))
    ordered = jnp.sort(jnp.where(history.valid, history.rewards, jnp.inf))
    rank = jnp.cumsum(jnp.concatenate([jnp.array([False]), ordered[1:] != ordered[:-1]]))
    last = rank[history.length - 1]
    slots = jnp.arange(size)
    wanted = jnp.where(last < size, slots, slots * last // max(size - 1, 1))
    levels = jnp.where(slots <= last, ordered[jnp.searchsorted(rank, wanted)], jnp.inf)
    return dataclasses.replace(history, reward_levels=levels)


def nearest_level(levels: Any, rewards: Any) -> Any:
    """The index of the nearest of `levels` [..., R] for `rewards` [...], in JAX or NumPy."""
    index = (rewards != rewards).astype("int32")
    for level in range(1, levels.shape[-1]):
        index = index + (rewards > (levels[..., level - 1] + levels[..., level]) / 2)
    return index


def key_of(history: History) -> Array:
    """A PRNG key that depends on the history alone, so that a saved history refits alike."""
    time = jnp.arange(history.actions.shape[0], dtype=jnp.uint32)
    symbols = (history.observations * 257 + history.actions + 1).astype(jnp.uint32)
    mixed = (time * jnp.uint32(0x9E3779B1) + symbols) * jnp.uint32(0x85EBCA6B)
    checksum = jnp.sum((mixed ^ (mixed >> 15)) * history.valid, dtype=jnp.uint32)
    return jax.random.fold_in(jax.random.key(0), checksum)
