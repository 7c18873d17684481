"""A POMDP that an agent has learned."""

from typing import NamedTuple

from jax import Array


class LatentModel(NamedTuple):
    """Expected counts over H hidden states and R reward symbols. All zeros means no model.

    P(r, s', x | s, a) = P(r, s' | s, a) P(x | a, s'), where x is one of `spec.num_outcomes`.
    """

    transitions: Array  # [A, R, H, H] float32: by action, reward symbol, state and next state
    emissions: Array  # [A, X, H] float32: by action, outcome and next state
    starts: Array  # [O, H] float32: the episodes that began with each observation and state
    reward_sums: Array  # [A, H] float32: the sums of the true rewards
    rewards: Array  # [A, R] float32: the reward that each symbol stands for
