"""The plain value that every feature map compiles to."""

import dataclasses
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.history import History, nearest_level
from phimdp_jax.core.indexing import lookup
from phimdp_jax.core.latent_model import LatentModel
from phimdp_jax.core.pytrees import pytree_dataclass


def _no_rewards() -> np.ndarray:
    return np.zeros(0, np.float32)


def _no_contexts() -> np.ndarray:
    return np.zeros((0, 0), np.int32)


@pytree_dataclass
class Automaton:
    """A memory: it starts from an episode's first observation and follows actions and percepts.

    S is the capacity. A percept is an observation or, if the automaton reads rewards,
    `observation * R + reward level`.
    """

    start: Array  # [O] int32: the state after an episode's first observation
    next_state: Array  # [S, A, O] int32, or [S, A, O * R]: the state after an action and percept
    num_states: Array  # [] int32: states below this lead only to each other; the rest are padding
    rewards: chex.Array = dataclasses.field(default_factory=_no_rewards)
    """[R] float32, optional: `history.reward_levels` if it reads rewards, and otherwise empty."""
    contexts: chex.Array = dataclasses.field(default_factory=_no_contexts)
    """[S, L] int32, optional: what each state remembers, newest first, for people to read.

    An observation o is o, an action a is O + a, a reward level r is O + A + r, the start of an
    episode is O + A + R, and unused places are -1. R is 0 if rewards are not read.
    """

    @property
    def successors(self) -> Array:
        """[S, A, O, R or 1] int32: `next_state` with the percept taken apart."""
        return self.next_state.reshape(*self.next_state.shape[:2], self.start.shape[0], -1)

    def percept(self, observation: Array, reward: Array) -> Array:
        """The index into the last axis of `next_state`. A reward counts as its nearest level."""
        levels = self.rewards.shape[0]
        if levels == 0:
            return observation
        return observation * levels + nearest_level(self.rewards, reward)

    def step(self, state: Array, action: Array, observation: Array, reward: Array) -> Array:
        """The state after `action` has yielded `observation` and `reward`."""
        return jnp.int32(lookup(self.next_state, state, action, self.percept(observation, reward)))

    def replay(self, history: History) -> tuple[Array, Array]:
        """The state at each step [N], and the state that the last step led to []."""
        _, actions, percepts = self.next_state.shape
        table = self.next_state.ravel()

        def restart(observation: Array) -> Array:
            return ~jnp.int32(lookup(self.start, observation))

        # One number a step keeps the sequential loop to a single look-up.
        def follow(state: Array, move: Array) -> tuple[Array, Array]:
            moved = lookup(table, state * actions * percepts + jnp.maximum(move, 0))
            state = jnp.where(move < 0, ~move, jnp.int32(moved))
            return state, state

        def visit(carry: Any, start: Array, block: Any) -> Any:
            (state, last_move, states), (first, observation, action, *outcome) = carry, block
            moves = action * percepts + self.percept(*outcome)
            arrivals = jnp.where(first, restart(observation), jnp.append(last_move, moves[:-1]))
            state, reached = jax.lax.scan(follow, state, arrivals)
            return state, moves[-1], jax.lax.dynamic_update_slice_in_dim(states, reached, start, 0)

        steps = (history.actions, history.next_observations, history.rewards)
        opening, blank = history.observations[0], jnp.zeros_like(history.actions)
        carry = (jnp.int32(0), restart(opening), blank)
        states = history.fold(visit, carry, (history.first, history.observations, *steps))[2]
        last = jnp.maximum(history.length - 1, 0)
        after = self.step(*(lookup(column, last) for column in (states, *steps)))
        return states, jnp.where(history.length > 0, after, jnp.int32(lookup(self.start, opening)))


@pytree_dataclass
class Policy:
    """A controller while it is still in JAX arrays; `Controller.from_policy` takes it out."""

    automaton: Automaton  # the map from histories to states
    actions: Array  # [S] int32: the action to take in each state
    visits: Array  # [S, A] float32: how often the history tried each action in each state
    source: Array | None = None  # [] int32, optional: an index into `Fitter.sources`
    model: LatentModel | None = None  # optional: to shrink by, in place of the automaton's counts
    fallbacks: Array | None = None  # [S, A] int32, under masks: the actions by rank, or a row of -1
