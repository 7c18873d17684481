"""`gather` for one seed on the host, in plain Python: for one step, NumPy or JAX is far slower."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.usage import follow_table
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import item
from phimdp_jax.interfaces.agent import Behaviour, Steering
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning.acting import choose_action, split_steering
from phimdp_jax.learning.host_actors import seed_actor
from phimdp_jax.learning.masks import any_allowed, first_allowed
from phimdp_jax.learning.schedule import turn_ends
from phimdp_jax.learning.state import steps_of


class _Turn(NamedTuple):
    """A behaviour in lists. It reads the problem's own observations."""

    first_step: int
    actor: Any = None  # the solver's, if that has any say
    steering: Any = None
    start: Any = None  # [O]
    percepts: Any = None  # [O]: each observation's, with the lowest reward
    edges: Any = None  # between the reward levels
    next_state: Any = None  # [S, A, P], in NumPy


class Explorer:
    """It has the methods of a `Learner`, and writes the steps into a history in NumPy arrays."""

    def __init__(self, solver: Solver, num_actions: int, initial_steps: int) -> None:
        self._solver, self._num_actions, self.initial_steps = solver, num_actions, initial_steps
        self._turn, self._later, self._state = _Turn(0), list[_Turn](), 0
        self.observation: int | None = None  # what the next action follows
        self.first = True
        self.wanted: int | None = None  # under masks: the action that `obey` was given
        self.fallbacks: Any = None  # [S, A]: a masked action gives way to these, or else at random

    def write_to(self, history: History, noise: np.ndarray) -> None:
        """Go on after the history's steps. `noise` [N] is uniform, with a number for each step."""
        self.history: Any = history
        self._noise, self.steps = noise, int(history.length)

    def adopt(self, behaviours: Behaviour, symbols: np.ndarray, until: int) -> None:
        """Give equal turns to stacked behaviours, which read the observations as `symbols` [O]."""
        ends = turn_ends(self.steps, until, len(behaviours.automaton.start))
        spans = enumerate(map(range, [self.steps, *ends], ends))
        self._later = [self._listed(item(behaviours, k), symbols, at) for k, at in spans if at]
        self._take_turn()

    def begin(self, observation: int) -> None:
        self.observation, self.first = observation, True
        self._state = self._turn.start[observation] if self._turn.start else 0

    def act(self) -> int:
        turn, state, step, noise = self._turn, self._state, self.steps, self._noise[self.steps]
        by_solver = turn.actor.act(state, noise, step) if turn.actor else 0
        at_random = int(noise * self._num_actions)
        return choose_action(by_solver, turn.steering, at_random, self.initial_steps, state, step)

    def obey(self, action: int, mask: list[bool]) -> int:
        """The action or its stand-in. The solver learns as if it had its way, to stop hoping."""
        self.history.masks[self.steps], self.wanted = mask, action
        if self.fallbacks is None:
            return any_allowed(action, mask, self._noise[self.steps])
        return action if mask[action] else first_allowed(mask, self.fallbacks[self._state])

    def observe(self, action: int, observation: int, reward: float, terminated: bool) -> None:
        history, turn, state, step = self.history, self._turn, self._state, self.steps
        history.observations[step], history.first[step] = self.observation, self.first
        history.actions[step], history.rewards[step] = action, reward
        history.next_observations[step], history.terminated[step] = observation, terminated
        self.observation, self.first, self.steps = observation, False, step + 1
        if turn.start:
            reward = history.rewards.item(step)  # rounded to float32, as a fit will read it
            percept = turn.percepts[observation] + bisect.bisect_left(turn.edges, reward)
            self._state = turn.next_state.item(state, action, percept)
        if turn.actor:
            credited = action if self.wanted is None else self.wanted
            turn.actor.learn((state, credited, reward, self._state, terminated), step)
        if self._later and self._later[0].first_step == self.steps:
            self._take_turn()

    def _listed(self, behaviour: Any, symbols: np.ndarray, steps: range) -> _Turn:
        automaton, (memory, steering) = behaviour.automaton, split_steering(behaviour.memory)
        has_say, levels = steering is None or steering.actions.min() < 0, automaton.rewards
        return _Turn(
            first_step=steps.start,
            actor=seed_actor(self._solver, memory, steps) if has_say else None,
            steering=steering and Steering((), *(np.asarray(t).tolist() for t in steering[1:])),
            start=automaton.start[symbols].tolist(),
            percepts=(symbols * max(len(levels), 1)).tolist(),
            edges=((levels[:-1] + levels[1:]) / 2).tolist(),
            next_state=automaton.next_state,
        )

    def _take_turn(self) -> None:
        """A new automaton has to read the episode so far."""
        last, turn = self._turn, self._later.pop(0)
        self._turn, tables = turn, ("start", "percepts", "edges", "next_state")
        if self.first:
            self._state = turn.start[self.observation or 0]
        elif not all(np.array_equal(getattr(last, name), getattr(turn, name)) for name in tables):
            began = np.flatnonzero(self.history.first[: self.steps])[-1]
            steps = steps_of(self.history, began, self.steps)
            columns = steps["actions"] * turn.next_state.shape[2]
            columns += np.take(turn.percepts, steps["next_observations"])
            columns += np.searchsorted(turn.edges, steps["rewards"])
            restarts = np.append(turn.start[steps["observations"][0]], np.full(len(columns), -1))
            table = turn.next_state.reshape(len(turn.next_state), -1)
            self._state = int(follow_table(table, restarts, np.append(columns, 0))[-1])
