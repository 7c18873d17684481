"""Optimistic action-value iteration, then Q-learning: steps 5 to 7 of Algorithm 2."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import Counts, HostActor, Solver, Spec, Transition, assign, lookup, setting
from phimdp_plugins.solvers.estimates import solve_allowed, solve_known
from phimdp_plugins.solvers.schedules import Rate, rate_at

USUAL_DISCOUNT = 0.99
UNROLLED_ACTIONS = 8


class QTable(NamedTuple):
    """True values near 10^7 would swallow float32 updates, so these are relative to `rate`."""

    values: Array  # [S, A] float32
    rate: Array  # [] float32, taken off every reward
    discount: Array  # [] float32


@dataclasses.dataclass(frozen=True)
class AviQLearning(Solver):
    """Explores by Q-learning from optimistic values; reports the plan of the plain estimates."""

    gamma: float = setting(0.999999, "The discount in continuing tasks.", ge=0, le=1)
    episodic_gamma: float = setting(
        USUAL_DISCOUNT, "The same in episodic tasks; 0.99 gives way to a task's own.", ge=0, le=1
    )
    eta: Rate = setting(0.01, "Q-learning's step size, or its schedule.", ge=0, le=1)
    epsilon: Rate = setting(0.0, "The chance of a random action, or its schedule.", ge=0, le=1)

    compactable = True

    def plan(self, spec: Spec, counts: Counts) -> Array:
        rewards, tried = counts.mean_rewards, counts.visits > 0
        return solve_known(spec, counts, counts.outcomes, rewards, self._discount(spec), tried)

    def explore(self, spec: Spec, counts: Counts, key: Array) -> QTable:
        optimistic = (counts.max_reward + counts.reward_sums) / (counts.visits + 1)
        discount = self._discount(spec)
        return QTable(*solve_allowed(spec, counts, counts.outcomes, optimistic, discount), discount)

    def act(self, memory: QTable, state: Array, noise: Array, step: Array) -> Array:
        row, epsilon = lookup(memory.values, state), jnp.float32(rate_at(self.epsilon, step))
        # Below epsilon the noise is still uniform, so it also picks the random action.
        at_random = jnp.minimum(jnp.int32(noise * (len(row) / epsilon)), len(row) - 1)
        return jnp.where(noise < epsilon, at_random, _best(row)[0])

    def learn(self, memory: QTable, transition: Transition, step: Array) -> QTable:
        values, (state, action, reward, after, terminated) = memory.values, transition
        future = jnp.where(terminated, 0, _best(lookup(values, after))[1])
        old = lookup(values, state, action)
        error = reward - memory.rate + memory.discount * future - old
        new = old + rate_at(self.eta, step) * error
        return memory._replace(values=assign(values, state, action, value=new))

    def on_host(self, memory: QTable, steps: range) -> HostActor:
        def tabulate(rate: Rate) -> np.ndarray:
            values = jax.vmap(rate)(np.array(steps)) if callable(rate) else rate
            return np.broadcast_to(np.asarray(values, np.float32), len(steps))

        return _HostQLearning(memory, tabulate(self.eta), tabulate(self.epsilon), steps.start)

    def _discount(self, spec: Spec) -> Array:
        own = jnp.float32(self.episodic_gamma if spec.episodic else self.gamma)
        if spec.discount is None:
            return own
        return jnp.where(own == np.float32(USUAL_DISCOUNT), jnp.float32(spec.discount), own)


def _best(row: Array) -> tuple[Array, Array]:
    """The first best action and its value. Unrolled, a short row fuses with the step."""
    if len(row) > UNROLLED_ACTIONS:
        return jnp.argmax(row), row.max()
    action, value = jnp.int32(0), row[0]
    for other in range(1, len(row)):
        action, value = jnp.where(row[other] > value, other, action), jnp.maximum(row[other], value)
    return action, value


class _HostQLearning:
    """`act` and `learn` again, for a batch of tables [B, S, A] in NumPy."""

    def __init__(self, tables: Any, eta: np.ndarray, epsilon: np.ndarray, first_step: int) -> None:
        self._tables, self._seeds = tables, np.arange(len(tables.values))
        self._eta, self._epsilon, self._first_step = eta, epsilon, first_step

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        rows = self._tables.values[self._seeds, states]
        epsilon, count = self._epsilon[step - self._first_step], rows.shape[1]
        if epsilon == 0:
            return rows.argmax(1)
        at_random = np.minimum(noise * (count / epsilon), count - 1).astype(np.int32)
        return np.where(noise < epsilon, at_random, rows.argmax(1))

    def learn(self, transition: Any, step: int) -> None:
        (values, rate, discount), seeds = self._tables, self._seeds
        states, actions, rewards, after, terminated = transition
        future = np.where(terminated, 0, values[seeds, after].max(1))
        error = rewards - rate + discount * future - values[seeds, states, actions]
        values[seeds, states, actions] += self._eta[step - self._first_step] * error

    def for_seed(self, index: int) -> "_SeedQLearning":
        table = jax.tree.map(lambda stacked: stacked[index], self._tables)
        return _SeedQLearning(table, self._eta, self._epsilon, self._first_step)


class _SeedQLearning:
    """And for one seed, in lists. Their items are float32 scalars, so they round as arrays do."""

    def __init__(self, table: Any, eta: np.ndarray, epsilon: np.ndarray, first_step: int) -> None:
        self._rows, self._rate = [list(row) for row in table.values], table.rate
        self._discount = table.discount
        self._eta, self._epsilon, self._first_step = eta, epsilon, first_step

    def act(self, state: int, noise: Any, step: int) -> int:
        row, epsilon = self._rows[state], self._epsilon[step - self._first_step]
        if noise < epsilon:
            return min(int(noise * (len(row) / epsilon)), len(row) - 1)
        return row.index(max(row))

    def learn(self, transition: tuple[Any, ...], step: int) -> None:
        state, action, reward, after, terminated = transition
        row, future = self._rows[state], 0 if terminated else max(self._rows[after])
        error = reward - self._rate + self._discount * future - row[action]
        row[action] += self._eta[step - self._first_step] * error
