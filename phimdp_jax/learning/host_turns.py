"""The behaviours of one fit, taking their turns step by step on the host."""

import bisect
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.history import History, nearest_level
from phimdp_jax.interfaces.agent import Behaviour
from phimdp_jax.interfaces.solver import Solver, Transition
from phimdp_jax.learning.host_interaction import host_actor
from phimdp_jax.learning.loop import turn_ends

_replay_each = jax.jit(jax.vmap(Automaton.replay, in_axes=(0, None)))


class Turns:
    """From the history's end to step `until`. Only making one calls JAX.

    All K automata follow every step, so that a change of turn need not reread the history.
    """

    def __init__(self, solver: Solver, behaviours: Behaviour, history: History, until: int) -> None:
        start, automata = int(history.length), behaviours.automaton
        self._turns = np.arange(len(automata.start))
        self._ends = turn_ends(start, until, len(self._turns))
        self._actors = [
            host_actor(solver, _batch_of_one(behaviours.memory, turn), range(start, until))
            for turn in range(len(self._turns))
        ]
        self._automata: Any = automata
        self._states: Any = np.array(_replay_each(automata, history)[1])  # [K]

    def begin(self, observation: int) -> None:
        self._states = self._automata.start[:, observation]

    def act(self, noise: np.ndarray, step: int) -> int:
        """`noise` is [1]."""
        turn = bisect.bisect(self._ends, step)
        return int(self._actors[turn].act(self._states[turn, None], noise, step)[0])

    def observe(self, history: History, step: int) -> None:
        """Follow a step of a history in NumPy arrays, and let that turn's solver learn from it."""
        columns = (history.actions, history.rewards, history.next_observations, history.terminated)
        action, reward, seen, terminated = (column[step, None] for column in columns)
        levels, turn = self._automata.rewards, bisect.bisect(self._ends, step)
        percepts = seen * levels.shape[1] + nearest_level(levels, reward) if levels.size else seen
        before = self._states
        self._states = self._automata.next_state[self._turns, before, action, percepts]
        own = Transition(before[turn, None], action, reward, self._states[turn, None], terminated)
        self._actors[turn].learn(own, step)


def _batch_of_one(stacked: Any, turn: int) -> Any:
    return jax.tree.map(lambda array: array[turn, None], stacked)
