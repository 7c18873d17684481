"""Describes each state by a history that leads to it, in the problem's own labels."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.machine import ACTION, OBSERVATION, REWARD, START, Machine, own_moves
from phimdp_jax.controllers.usage import Scope
from phimdp_jax.controllers.wording import event, events

LONGEST_WAY = 64  # steps that are looked back over; a corridor's repeats then fold into one phrase
MOST_PHRASES = 5  # about a line of text
STEP_COST = 0.01  # in nats: of two ways that are equally likely, the shorter wins


class Arrival(NamedTuple):
    """The last step of the usual way to a state."""

    source: int  # the state before, or -1 at the start of an episode
    percept: int  # at the start, the observation


def describe_states(controller: Machine, scope: Scope) -> dict[int, str]:
    """For a tree, what a state remembers. Otherwise the end of the likeliest way to it.

    A state that nothing in the scope leads to is left out.
    """
    if (contexts := controller.contexts) is not None:
        return {
            state: ", ".join(events(controller, reversed(contexts[state])))
            for state in scope.states.tolist()
        }
    arrivals = _likeliest_arrivals(controller, scope)
    targets = np.where(scope.moves, own_moves(controller), -1)
    return {
        state: _phrased(controller, targets, _telling_end(controller, targets, arrivals, state))
        for state in arrivals
    }


def _likeliest_arrivals(controller: Machine, scope: Scope) -> dict[int, Arrival]:
    """Dijkstra's algorithm, in which a step costs its surprise."""
    usage, targets = controller.usage, own_moves(controller)
    start_counts = np.ones(len(scope.starts)) if usage is None else usage.starts
    openings = _surprises(start_counts, scope.starts)
    queue = sorted((cost, int(controller.start[o]), Arrival(-1, o)) for o, cost in openings)
    arrivals: dict[int, Arrival] = {}
    while queue:
        cost, state, arrival = heapq.heappop(queue)
        if state not in arrivals:
            arrivals[state] = arrival
            counts = np.ones(targets.shape[1]) if usage is None else usage.moves[state]
            for percept, more in _surprises(counts, scope.moves[state]):
                if (target := int(targets[state, percept])) not in arrivals:
                    heapq.heappush(queue, (cost + more, target, Arrival(state, percept)))
    return arrivals


def _surprises(counts: np.ndarray, shown: np.ndarray) -> Iterator[tuple[int, float]]:
    total = counts.sum() + 1
    for index in np.flatnonzero(shown).tolist():
        yield index, STEP_COST + math.log(total / (counts[index] + 0.5))


class Way(NamedTuple):
    steps: list[Arrival]  # oldest first
    is_cut: bool  # more came before that mattered


def _telling_end(
    controller: Machine, targets: np.ndarray, arrivals: dict[int, Arrival], state: int
) -> Way:
    """The fewest last steps of the way that lead to `state` from wherever they can happen.

    `targets` [S, P] holds the policy's moves, with -1 for those that never happen.
    """
    steps: list[Arrival] = []
    place = state
    ending = np.append(np.arange(len(targets)), -1)  # [S + 1]: where the steps so far lead
    while len(steps) < LONGEST_WAY:
        place, percept = arrival = arrivals[place]
        steps.append(arrival)
        if place < 0:
            break
        reached = ending[targets[:, percept]]
        if np.isin(reached, (state, -1)).all():
            break
        ending[:-1] = np.where(controller.policy == controller.policy[place], reached, -1)
    else:
        return Way(steps[::-1], True)
    return Way(steps[::-1], False)


def _phrased(controller: Machine, targets: np.ndarray, way: Way) -> str:
    levels, phrases = len(controller.rewards or [0]), []
    for position, (source, percept) in enumerate(way.steps):
        if source < 0:
            phrases.append(_opening(controller, targets, percept))
            continue
        observation, level = divmod(percept, levels)
        items = [(ACTION, controller.policy[source])] if position else []
        outcomes = targets[source].reshape(-1, levels)[observation]
        if len(set(outcomes.tolist()) - {-1}) > 1 or (levels > 1 and not position):
            items.append((REWARD, level))
        items.append((OBSERVATION, observation))
        phrases.append(", ".join(events(controller, items)))
    runs = [(phrase, len(list(run))) for phrase, run in itertools.groupby(phrases) if phrase]
    folded = [phrase if times == 1 else f"({phrase}) ×{times}" for phrase, times in runs]
    if way.is_cut or len(folded) > MOST_PHRASES:
        folded = [*folded[: 0 if way.is_cut else 1], "…", *folded[1:][1 - MOST_PHRASES :]]
    return ", ".join(folded)


def _opening(controller: Machine, targets: np.ndarray, observation: int) -> str:
    """That the episode has just started goes unsaid if the observation always leads there."""
    seen = event(controller, OBSERVATION, observation)
    later = targets.reshape(len(targets), len(controller.start), -1)[:, observation]
    is_telling = np.isin(later, (controller.start[observation], -1)).all()
    started = event(controller, START, 0)
    if seen in ("", started):
        return started
    return seen if is_telling else f"{started}, {seen}"
