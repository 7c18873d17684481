"""A POMDP, and a policy graph for one.

H counts the hidden states s, R the reward symbols r, O the observations o, and N the nodes n.
Hidden states that are not in use have no probability of being reached.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton


class Pomdp(NamedTuple):
    """P(r, s', o | s, a) = P(r, s' | s, a) P(o | a, s')."""

    transitions: Array  # [A, R, H, H]: P(r, s' | s, a), with s before s'
    emissions: Array  # [A, X, H]: P(o | a, s'); outcome O, if there is one, ends the episode
    starts: Array  # [O, H]: P(s | the first observation is o)
    rewards: Array  # [A, H]: the expected reward

    @property
    def episodic(self) -> bool:
        return self.emissions.shape[1] > len(self.starts)

    @property
    def matrices(self) -> Array:
        """[A * R, H, H]: the transitions, by `move`."""
        return self.transitions.reshape(-1, *self.transitions.shape[2:])

    def move(self, action: Array, symbol: Array) -> Array:
        return action * self.transitions.shape[1] + symbol


class Task(NamedTuple):
    """What planning needs besides the model."""

    discount: Array  # []
    openings: Array  # [O]: the probability of each first observation
    seen: Array  # [A, R, O] bool: the steps that can happen


class PolicyGraph(NamedTuple):
    """A controller whose nodes each stand for a belief."""

    actions: Array  # [N] int32
    successors: Array  # [N, A, R, O] int32
    start: Array  # [O] int32: the node after each first observation
    beliefs: Array  # [N, H]

    @property
    def edges(self) -> Array:
        """[N, R, O] int32: the successors under each node's own action."""
        return own_edges(self.successors, self.actions)

    def automaton(self, size: Array, levels: Array, symbol_of_level: Array) -> Automaton:
        """Its first `size` nodes, reading the reward `levels` [L] as their symbols [A, L]."""
        nodes, actions = self.successors.shape[:2]
        by_level = self.successors[:, jnp.arange(actions)[:, None], symbol_of_level]
        return Automaton(
            start=self.start,
            next_state=by_level.swapaxes(2, 3).reshape(nodes, actions, -1),
            num_states=size,
            rewards=levels,
        )


def own_edges(successors: Array, actions: Array) -> Array:
    """`successors[n, actions[n]]` for each node n."""
    return successors[jnp.arange(len(actions)), actions]


def normalised(weights: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """`weights` scaled to sum to 1 along `axis`. Zeros stay zeros."""
    return weights / jnp.maximum(weights.sum(axis, keepdims=True), 1e-30)
