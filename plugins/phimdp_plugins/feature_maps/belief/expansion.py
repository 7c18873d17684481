"""Turns a latent-state model into an automaton whose states are its likeliest beliefs.

Beliefs are added one at a time: next is the one that is both likely and far from those there are.
Every other belief is rounded to the nearest, by Hellinger distance. Beliefs are kept as square
roots, which makes that distance Euclidean.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from phimdp_jax import Automaton, Spec

MAX_EVIDENCE = 1_000  # so that enough real steps can overrule the model
FAR = 4.0  # more than any squared distance
RECOVERY = 1e-4  # how much of the usual belief is mixed in, for percepts that were ruled out


class LatentModel(NamedTuple):
    """Expected counts of one model. A tied model has the same `moves` for each observation."""

    moves: Array  # [O, A, X, R, C, C] float32
    starts: Array  # [O, C] float32
    tied: Array  # [] bool


class _Growth(NamedTuple):
    """The K candidates for states: O first beliefs, then a row of successors for each state."""

    size: Array  # [] int32: the states so far
    chosen: Array  # [S] int32: the candidate that each state is
    roots: Array  # [C, K]
    mass: Array  # [K]: how likely the candidate is, under random actions
    distance: Array  # [K]: squared, to its nearest state
    nearest: Array  # [K] int32


class _Filter:
    """Bayes' rule in the model. A belief has a label: its observation, or 0 in a tied model."""

    def __init__(self, spec: Spec, model: LatentModel) -> None:
        self.spec, self.evidence = spec, model.moves.sum((2, 3, 5))  # [O, A, C]
        self.moves = model.moves / jnp.maximum(self.evidence, 1e-9)[:, :, None, None, :, None]
        self.labels = jnp.where(model.tied, 0, jnp.arange(spec.num_observations))
        self.usual = _normalised(
            self.evidence.sum(1) + 1e-9 * (self.evidence.sum((0, 1)) > 0)[None]
        )
        self.first = _normalised(model.starts + 1e-3 * self.usual) if spec.episodic else self.usual

    def successors(self, label: Array, belief: Array) -> tuple[Array, Array]:
        """The next beliefs [A, O, R, C], and their chances under random actions [A, O, R]."""
        onward = self.moves[label, :, : self.spec.num_observations]
        joint = jnp.sum(
            (belief + RECOVERY * self.usual[label]).reshape(1, 1, 1, -1, 1) * onward, axis=-2
        )
        chance = joint.sum(-1)
        # A reward never seen here is ignored; an observation never seen here starts afresh.
        any_reward = joint.sum(2, keepdims=True)
        fallback = jnp.where(any_reward.sum(-1, keepdims=True) > 0, any_reward, self.usual[:, None])
        beliefs = _normalised(jnp.where(chance[..., None] > 0, joint, fallback))
        return beliefs, chance / self.spec.num_actions

    def pseudo_counts(self, labels: Array, beliefs: Array) -> Array:
        """[S, A, X, R]: what `beliefs` [S, C] predict, weighted by the steps that it rests on."""
        prediction = jnp.sum(beliefs[:, None, None, None] * self.moves.sum(-1)[labels], axis=-1)
        steps = 1 / jnp.sum(beliefs[:, None] ** 2 / (self.evidence[labels] + 1e-3), axis=-1)
        return prediction * jnp.minimum(steps, MAX_EVIDENCE)[:, :, None, None]


def expand(
    spec: Spec, model: LatentModel, levels: Array, capacity: int, radius: ArrayLike
) -> tuple[Automaton, Array]:
    """The automaton, and the model's predictions as pseudo-counts [S, A, X, R]."""
    bayes, seen = _Filter(spec, model), spec.num_observations
    row = jnp.broadcast_to(bayes.labels[:, None], (spec.num_actions, seen, len(levels))).ravel()
    labels = jnp.concatenate([bayes.labels, jnp.tile(row, capacity)])

    def urgency(growth: _Growth) -> Array:
        return jnp.where(growth.distance > jnp.square(radius), growth.mass * growth.distance, 0)

    def add_state(growth: _Growth) -> _Growth:
        state, pick = growth.size, jnp.argmax(urgency(growth))
        root, chosen = growth.roots[:, pick], growth.chosen.at[state].set(jnp.int32(pick))
        distance = _apart(growth.roots, root, labels == labels[pick])
        nearest = jnp.where(distance < growth.distance, state, growth.nearest)

        beliefs, chances = bayes.successors(labels[pick], root**2)
        roots = jnp.sqrt(beliefs).reshape(len(row), -1).T
        comparable = (row[:, None] == labels[chosen][None]) & (jnp.arange(capacity) <= state)[None]
        to_states = _apart(roots[:, :, None], growth.roots[:, chosen], comparable)

        def written(table: Array, new: Array) -> Array:
            start = seen + state * len(row)
            return jax.lax.dynamic_update_slice_in_dim(
                table, new.astype(table.dtype), start, table.ndim - 1
            )

        return _Growth(
            size=state + 1,
            chosen=chosen,
            roots=written(growth.roots, roots),
            mass=written(growth.mass, jnp.minimum(growth.mass[pick], 1) * chances.ravel()),
            distance=written(jnp.minimum(distance, growth.distance), to_states.min(1)),
            nearest=written(nearest, to_states.argmin(1)),
        )

    later = (0, len(labels) - seen)
    start = _Growth(
        size=jnp.int32(0),
        chosen=jnp.zeros(capacity, jnp.int32),
        roots=jnp.pad(jnp.sqrt(bayes.first).T, ((0, 0), later)),
        mass=jnp.pad(jnp.full(seen, 1e9, jnp.float32), later),  # each first belief needs a state
        distance=jnp.full(len(labels), FAR),
        nearest=jnp.zeros(len(labels), jnp.int32),
    )
    grown = jax.lax.while_loop(
        lambda growth: (growth.size < capacity) & (urgency(growth).max() > 1e-12), add_state, start
    )
    automaton = Automaton(
        start=grown.nearest[:seen],
        next_state=grown.nearest[seen:].reshape(capacity, spec.num_actions, -1),
        num_states=grown.size,
        rewards=levels,
    )
    beliefs = grown.roots[:, grown.chosen].T ** 2
    return automaton, bayes.pseudo_counts(labels[grown.chosen], beliefs)


def _apart(roots: Array, others: Array, comparable: Array) -> Array:
    """Squared distances, over the first axis."""
    return jnp.where(
        comparable, sum((a - b[None]) ** 2 for a, b in zip(roots, others, strict=True)), FAR
    )


def _normalised(weights: Array) -> Array:
    return weights / jnp.maximum(weights.sum(-1, keepdims=True), 1e-30)
