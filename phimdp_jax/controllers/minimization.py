"""Shrinks a controller without changing what it does."""

import dataclasses
from typing import TypeVar

import numpy as np

from phimdp_jax.controllers.machine import Machine, Usage, own_moves

M = TypeVar("M", bound=Machine)


def minimize(controller: M) -> M:
    """Drop the states that its own actions never reach, and merge those that act alike.

    Every sequence of percepts gives the same actions as before, so the gain is the same in every
    environment. Rewards leave the percept if they no longer matter.
    """
    choices, own = _choices(controller), own_moves(controller)
    moves = controller.next_state[np.arange(len(choices))[:, None], choices].reshape(len(own), -1)
    reached = _reachable(controller.start, moves)
    position = np.full(controller.num_states, -1)
    position[reached] = np.arange(len(reached))
    groups = _alike(choices[reached], position[moves[reached]])
    new_state = np.where(position >= 0, groups[position], -1)
    kept = reached[np.unique(groups, return_index=True)[1]]

    # An action off the policy may have led to a dropped state: then do as the policy's does.
    next_state = new_state[controller.next_state[kept]]
    next_state = np.where(next_state >= 0, next_state, new_state[own[kept]][:, None])
    rewards = controller.rewards
    if rewards is not None:
        by_reward = new_state[moves[kept]].reshape(len(kept), -1, len(rewards))
        if (by_reward == by_reward[:, :, :1]).all():
            next_state = next_state[:, :, :: len(rewards)]
            rewards = None
    support = controller.support
    if support is not None:
        support = np.bincount(groups, support[reached]).astype(np.int64)
    usage = controller.usage
    if usage is not None:
        usage = _merged(usage, reached, groups, next_state.shape[2])
    is_shown = controller.is_shown
    if is_shown is not None:
        is_shown = np.bincount(groups, ~is_shown[reached]) == 0
    return dataclasses.replace(
        controller,
        rewards=rewards,
        start=new_state[controller.start],
        policy=controller.policy[kept],
        next_state=next_state,
        contexts=None,
        support=support,
        usage=usage,
        is_shown=is_shown,
        fallbacks=None if controller.fallbacks is None else controller.fallbacks[kept],
    )


def _choices(controller: Machine) -> np.ndarray:
    """[S, 1 or A]: the actions that each state may take, which under masks are several."""
    own, ranked = controller.policy[:, None], controller.fallbacks
    return own if ranked is None else np.where(ranked >= 0, ranked, own)


def _merged(usage: Usage, states: np.ndarray, groups: np.ndarray, percepts: int) -> Usage:
    """The counts of `states`, summed by group and, if fewer `percepts` are left, over rewards."""
    moves = np.zeros((groups.max() + 1, percepts), np.int64)
    np.add.at(moves, groups, usage.moves[states].reshape(len(states), percepts, -1).sum(2))
    return Usage(usage.starts, moves, np.bincount(groups, usage.ends[states]).astype(np.int64))


def _reachable(start: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The states that `moves` [S, P] reach, nearest to the start first."""
    seen = np.zeros(len(moves), bool)
    layers, found = [], start
    while len(found := found[~seen[found]]):
        layers.append(found[np.sort(np.unique(found, return_index=True)[1])])
        seen[found] = True
        found = moves[layers[-1]].ravel()
    return np.concatenate(layers)


def _alike(actions: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Moore's partition refinement: a group per state, numbered in order of appearance."""
    groups = _numbered(actions)
    while True:
        finer = _numbered(np.column_stack([groups, groups[moves]]))
        if finer.max() == groups.max():
            return groups
        groups = finer


def _numbered(rows: np.ndarray) -> np.ndarray:
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
