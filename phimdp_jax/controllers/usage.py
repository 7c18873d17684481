"""What happens when a controller is followed, as far as the agent's own steps have shown."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phimdp_jax.controllers.machine import Machine, Usage, own_moves

M = TypeVar("M", bound=Machine)
HORIZON = 5_000  # steps: shares are taken over as long a run as `sampled_reward` is


def with_usage(controller: M, steps: Mapping[str, Any]) -> M:
    """Count the steps that took the controller's own action. `steps` has a `History`'s fields.

    The other steps only move it along, so an exploring agent's history or a log will do.
    """
    first, seen, actions = (np.asarray(steps[k]) for k in ("first", "observations", "actions"))
    percepts = controller.percepts(np.asarray(steps["next_observations"]), steps["rewards"])
    states, _ = replay(controller, steps)
    own, ends = actions == controller.policy[states], np.append(first[1:], False)
    return _counted(controller, seen[first], states[own], percepts[own], ends[own])


def replay(controller: Machine, steps: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The controller's state before and after each step [T], under the actions that were taken."""
    percepts = controller.percepts(np.asarray(steps["next_observations"]), steps["rewards"])
    table = controller.next_state.reshape(controller.num_states, -1)
    columns = np.asarray(steps["actions"], np.int64) * controller.next_state.shape[2] + percepts
    restarts = np.where(steps["first"], controller.start[steps["observations"]], -1)
    states = follow_table(table, restarts, columns)
    return states, table[states, columns].astype(int)


def with_own_play(controller: M, observations: Any, rewards: Any, ends: Any) -> M:
    """Count a sample [T] of its own play from a fresh start. The last outcome is unknown."""
    first = np.append(True, ends[:-1])
    percepts = controller.percepts(observations[1:], rewards[:-1])
    restarts = np.where(first, controller.start[observations], -1)
    states = follow_table(own_moves(controller), restarts[:-1], percepts)
    return _counted(controller, observations[first], states, percepts, ends[:-1])


def follow_table(table: np.ndarray, restarts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """[T]: the state at each step: its restart, or for -1 where the last step's column led."""
    cells, width = np.ascontiguousarray(table).ravel().data, table.shape[1]
    states, state = restarts.tolist(), 0
    for time, column in enumerate(columns.tolist()):
        if states[time] < 0:
            states[time] = state
        state = cells[states[time] * width + column]
    return np.array(states, int)


def _counted(
    controller: M, openings: np.ndarray, states: np.ndarray, percepts: np.ndarray, ends: np.ndarray
) -> M:
    size, _, width = controller.next_state.shape
    moves = np.bincount((states * width + percepts)[~ends], minlength=size * width)
    usage = Usage(
        starts=np.bincount(openings, minlength=len(controller.start)),
        moves=moves.reshape(size, width),
        ends=np.bincount(states[ends], minlength=size),
    )
    return dataclasses.replace(controller, usage=usage)


class Scope(NamedTuple):
    """The part of a controller that is worth showing."""

    states: np.ndarray  # ascending
    starts: np.ndarray  # [O] bool
    moves: np.ndarray  # [S, P] bool, under the policy
    shares: np.ndarray | None  # [S]: of the time, if there is evidence


def scope_of(controller: Machine, everything: bool = False) -> Scope:
    """What happened or, with no record of that, what the policy can reach and has ever tried."""
    usage, targets = controller.usage, own_moves(controller)
    shares = None if usage is None else time_shares(controller, usage)
    starts, moves = np.ones(len(controller.start), bool), np.ones(targets.shape, bool)
    if everything:
        return Scope(np.arange(len(targets)), starts, moves, shares)
    if usage is not None:
        starts, moves = usage.starts > 0, usage.moves > 0
    elif (support := controller.support) is not None and support[controller.start].any():
        starts, moves = support[controller.start] > 0, support[targets] > 0
    reached, found = np.zeros(len(targets), bool), controller.start[starts]
    while len(found := np.unique(found[~reached[found]])):
        reached[found] = True
        found = targets[found][moves[found]]
    moves &= reached[:, None]
    if usage is not None and usage.starts.sum() == 1:
        # A continuing task starts only once. Whatever else turns up in the places where its first
        # observation does, such as the other cue of a T-maze, might as well have come first.
        seen: Any = moves.reshape(len(moves), len(starts), -1).any(2)
        starts |= seen[seen[:, starts].any(1)].any(0) & reached[controller.start]
    return Scope(np.flatnonzero(reached), starts, moves, shares)


def time_shares(controller: Machine, usage: Usage) -> np.ndarray:
    """[S]: each state's share of the steps, in the Markov chain that the counts describe.

    The raw counts of a log would tell where the logging policy spent its time.
    """
    size, (sources, percepts) = controller.num_states, np.nonzero(usage.moves)
    targets = own_moves(controller)[sources, percepts]
    chances = usage.moves[sources, percepts] / (usage.moves.sum(1) + usage.ends)[sources]
    opening = np.bincount(controller.start, usage.starts / usage.starts.sum(), size)
    mass, total = opening, np.zeros(size)
    for _ in range(HORIZON):
        total += mass
        mass = np.bincount(targets, mass[sources] * chances, size)
        mass = mass + max(1 - mass.sum(), 0) * opening  # after an end, or where evidence runs out
    return total / total.sum()
