"""Turns an environment's sparse `Model` into the dense `Pomdp` that the planner takes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import InputError, Model, Spec
from phimdp_plugins.planning.criteria import planning_discount
from phimdp_plugins.planning.pomdp import Pomdp, Task

MAX_CELLS = 4_000_000  # in the transitions, and in the graph: that is a few minutes of planning


class Tabulated(NamedTuple):
    model: Pomdp
    task: Task
    levels: tuple[float, ...]  # the L rewards, ascending
    symbol_of_level: Array  # [A, L] int32: each action numbers its own rewards


def tabulate(spec: Spec, model: Model, nodes: int) -> Tabulated:
    """The same problem, for a graph of so many `nodes`."""
    actions, seen, levels = spec.num_actions, spec.num_observations, model.reward_values
    _check_size(actions * model.num_states**2, nodes * actions * seen * len(levels))
    steps = slice(model.offsets[model.start_row])
    rows = np.repeat(np.arange(model.start_row), np.diff(model.offsets[:-1]))
    state, action = np.divmod(rows, actions)
    level = np.searchsorted(levels, model.reward[steps])
    given = np.zeros((actions, len(levels)), bool)
    given[action, level] = True
    symbol_of_level = np.maximum(np.cumsum(given, axis=1) - 1, 0)
    symbol, symbols = symbol_of_level[action, level], given.sum(1).max()
    outcome = np.where(model.terminated, seen, model.observation)

    kinds = (state, action, symbol, model.next_state[steps])
    if _emits_from_the_state(kinds, outcome[steps], model.probability[steps]):
        origin, arrival = np.arange(model.num_states), model.next_state
    else:  # a hidden state then includes the outcome that came with it
        pairs, arrival = np.unique([model.next_state, outcome], axis=1, return_inverse=True)
        origin, arrival = pairs[0], arrival.ravel()
    width, chance = len(origin), model.probability[steps]
    _check_size(actions * symbols * max(width, model.num_states) * width)

    def table(
        shape: tuple[int, ...], cells: tuple[np.ndarray, ...], sums: np.ndarray
    ) -> np.ndarray:
        dense = np.zeros(shape)
        np.add.at(dense, cells, sums)
        return dense

    cells = (action, symbol, state, arrival[steps])
    transitions = table((actions, symbols, model.num_states, width), cells, chance)
    cells_seen = (action, outcome[steps], arrival[steps])
    emissions = table((actions, spec.num_outcomes, width), cells_seen, chance)
    rewards = table((actions, model.num_states), (action, state), chance * model.reward[steps])
    first = slice(steps.stop, None)
    starts = table((seen, width), (outcome[first], arrival[first]), model.probability[first])
    happens = table((actions, symbols, seen + 1), (action, symbol, outcome[steps]), chance) > 0
    tables = (transitions[:, :, origin], _shares(emissions), _shares(starts), rewards[:, origin])
    discount = planning_discount(spec)
    task = Task(jnp.float32(discount), jnp.float32(starts.sum(1)), jnp.array(happens[:, :, :seen]))
    return Tabulated(Pomdp(*map(jnp.float32, tables)), task, levels, jnp.int32(symbol_of_level))


def _emits_from_the_state(
    kinds: tuple[np.ndarray, ...], outcome: np.ndarray, chance: np.ndarray
) -> bool:
    """Whether P(o | s, a, r, s') = P(o | a, s'), for entries whose `kinds` are (s, a, r, s')."""

    def total(*keys: np.ndarray) -> np.ndarray:
        group = np.unique(np.stack(keys), axis=1, return_inverse=True)[1].ravel()
        return np.bincount(group, chance)[group]

    _, action, _, arrival = kinds
    given_all = total(*kinds, outcome) / total(*kinds)
    return np.allclose(given_all, total(action, arrival, outcome) / total(action, arrival))


def _shares(table: np.ndarray) -> np.ndarray:
    return table / np.maximum(table.sum(1, keepdims=True), 1e-300)


def _check_size(*cells: int) -> None:
    if max(cells) > MAX_CELLS:
        raise InputError(
            f"too large to plan on: a dense table would have {max(cells):,} cells, and the limit "
            f"is {MAX_CELLS:,}"
        )
