"""What an agent knows of the world, as the counts of a POMDP with H hidden states."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from phimdp_jax import Spec

FEWEST, SMALLEST_SHARE = 0.3, 0.02  # an expected count below both of these is a leftover of EM


class Transitions(NamedTuple):
    """A list of the steps that happen. Arrays [K]."""

    actions: np.ndarray
    states: np.ndarray
    rewards: np.ndarray
    next_states: np.ndarray
    counts: np.ndarray


class Evidence(NamedTuple):
    transitions: Transitions
    emissions: list[Any]  # by action, sparse [H, X]: the outcomes on arriving in each state
    starts: Any  # sparse [O, H]: where episodes begin or, in a continuing task, where it has been
    reward_sums: np.ndarray  # [A, H]
    discount: float | None  # None in a continuing task
    is_borrowed: bool  # its states are the controller's own, so they hide what that forgets


def evidence_of_steps(spec: Spec, steps: Mapping[str, Any], before: Any, after: Any) -> Evidence:
    """Take a controller's state and the last observation for the world's state.

    `steps` has a `History`'s fields, and the controller's states are [N] `before` and `after` them.
    """
    seen, actions = spec.num_observations, steps["actions"]
    rewards = np.array(steps["rewards"], float)
    ended = np.asarray(steps["terminated"])
    outcomes = np.where(ended, seen, steps["next_observations"])
    keys = [before * seen + steps["observations"], np.where(ended, -1, after * seen + outcomes)]
    distinct, numbers = np.unique(np.concatenate(keys), return_inverse=True)
    (states, next_states), size, ones = np.split(numbers, 2), len(distinct), np.ones(len(actions))
    emissions = sparse.csr_array((ones, (next_states, outcomes)), (size, seen + spec.episodic))
    opens = np.asarray(steps["first"]) | (not spec.episodic)
    starts = (ones[opens], (steps["observations"][opens], states[opens]))
    sums = np.bincount(actions * size + states, rewards, spec.num_actions * size)
    return Evidence(
        Transitions(actions, states, rewards, next_states, ones),
        [emissions] * spec.num_actions,
        sparse.csr_array(starts, (seen, size)),
        sums.reshape(-1, size),
        spec.episodic_discount if spec.episodic else None,
        is_borrowed=True,
    )


def evidence_of_model(spec: Spec, model: Any) -> Evidence:
    """From a `LatentModel`."""
    used = np.flatnonzero(np.asarray(model.emissions).sum((0, 1)))
    table = _pruned(np.asarray(model.transitions, float)[:, :, used[:, None], used], (1, 3))
    emissions = _pruned(np.asarray(model.emissions, float)[:, :, used], 1)
    starts = np.asarray(model.starts, float)[:, used] if spec.episodic else emissions.sum(0)
    actions, symbols, states, next_states = entries = np.nonzero(table)
    rewards = np.asarray(model.rewards)[actions, symbols]
    return Evidence(
        Transitions(actions, states, rewards, next_states, table[entries]),
        [sparse.csr_array(by_outcome.T) for by_outcome in emissions],
        sparse.csr_array(_pruned(starts, 1)),
        _rescaled_rewards(model, used, table),
        spec.episodic_discount if spec.episodic else None,
        is_borrowed=False,
    )


def _pruned(counts: Any, axis: int | tuple[int, ...]) -> np.ndarray:
    least = np.minimum(FEWEST, SMALLEST_SHARE * counts.sum(axis, keepdims=True))
    return np.where(counts >= least, counts, 0)


def _rescaled_rewards(model: Any, used: np.ndarray, table: np.ndarray) -> np.ndarray:
    """[A, H]: the sums of rewards that give the same means with the pruned `table`."""
    visits = np.asarray(model.transitions).sum((1, 3))[:, used]
    return np.asarray(model.reward_sums)[:, used] * table.sum((1, 3)) / np.maximum(visits, 1e-30)
