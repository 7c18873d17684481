"""The behaviours of one fit, taking their turns step by step on the host."""

import bisect
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.history import History, nearest_level
from phimdp_jax.interfaces.agent import Behaviour
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning.host_actors import seed_actor
from phimdp_jax.learning.interaction import split_steering, steps_of
from phimdp_jax.learning.loop import turn_ends
from phimdp_jax.learning.walks import last_state


class Turns:
    """From the history's end to step `until`. The automata read observations as `symbols` [O].

    All K automata follow every step, so that a change of turn need not reread the history.
    """

    def __init__(
        self, solver: Solver, stacked: Behaviour, symbols: np.ndarray, history: History, until: int
    ) -> None:
        steps, self._symbols = range(int(history.length), until), symbols
        self._automata: Any = stacked.automaton
        self._turns = np.arange(len(self._automata.start))
        self._ends = turn_ends(steps.start, until, len(self._turns))
        behaviours = [jax.tree.map(lambda x, k=k: x[k], stacked) for k in self._turns]
        parts = [split_steering(behaviour.memory) for behaviour in behaviours]
        self._actors = [seed_actor(solver, memory, steps) for memory, _ in parts]
        self._steering = [steering for _, steering in parts]
        so_far = steps_of(history)
        self._states: Any = np.array([last_state(b.automaton, symbols, so_far) for b in behaviours])

    def begin(self, observation: int) -> None:
        self._states = self._automata.start[:, self._symbols[observation]]

    def act(self, noise: Any, step: int) -> int:
        turn = bisect.bisect(self._ends, step)
        state, steering = int(self._states[turn]), self._steering[turn]
        if steering is not None:
            for action in (steering.script[step % len(steering.script)], steering.actions[state]):
                if action >= 0:
                    return int(action)
        return self._actors[turn].act(state, noise, step)

    def observe(self, history: History, step: int) -> None:
        """Follow a step of a history in NumPy arrays, and let that turn's solver learn from it."""
        action, reward = int(history.actions[step]), history.rewards[step]
        seen, levels = self._symbols[history.next_observations[step]], self._automata.rewards
        percepts = seen * levels.shape[1] + nearest_level(levels, reward) if levels.size else seen
        turn, before = bisect.bisect(self._ends, step), self._states
        self._states = self._automata.next_state[self._turns, before, action, percepts]
        own = (int(before[turn]), action, reward, int(self._states[turn]), history.terminated[step])
        self._actors[turn].learn(own, step)
