"""One simulator and one automaton, moved along together in plain Python.

A simulator takes one step at a time, and for so little work a look-up in a list is many times
quicker than a call of NumPy.
"""

import array
import bisect
from typing import Any

import numpy as np

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.evaluation.sampled import mask_of
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.masks import any_allowed, first_allowed
from phimdp_jax.logs.log_steps import MAX_REWARD
from phimdp_jax.support.errors import InputError, blame_simulator


def check_rewards(rewards: np.ndarray) -> None:
    """Refuse NaN and huge rewards. Compiled code cannot raise, so its rewards come here later."""
    wrong = rewards[~(np.abs(rewards) <= MAX_REWARD)]
    if wrong.size:
        raise InputError(
            f"the environment gave the reward {wrong[0]}, which is not a finite number "
            f"from -{MAX_REWARD:g} to {MAX_REWARD:g}"
        )


class Walk:
    """A new simulator, which is reset whenever its episode ends. `name` is for error messages."""

    def __init__(self, env: Environment, seed: int, name: str) -> None:
        self._simulator, self._name, self._masked = env.open(seed), name, env.spec.masked
        try:
            self._observation, self.first = self._simulator.reset(), True
        except Exception as error:
            blame_simulator(error, name, 1)
            raise
        self._start_records()

    def close(self) -> None:
        self._simulator.close()

    def follow(
        self, automaton: Automaton, symbols: np.ndarray, state: int, fallbacks: Any = None
    ) -> None:
        """From here on, follow an automaton in NumPy arrays that reads observations as `symbols`.

        It is in `state`, unless an episode is about to start. A masked action gives way to the
        `fallbacks` [S, A], or else to a random one.
        """
        levels, self._fallbacks = np.asarray(automaton.rewards), fallbacks
        self._start = automaton.start[symbols].tolist()
        self._next_state: Any = np.ascontiguousarray(automaton.next_state).data
        self._percepts = (symbols * max(len(levels), 1)).tolist()
        self._edges = ((levels[:-1] + levels[1:]) / 2).tolist()
        self.state = self._start[self._observation] if self.first else state

    def step(self, wanted: int, noise: Any, time: int) -> tuple[int, int, float, int, bool]:
        """Take step `time`, and return its `Transition`.

        That names the `wanted` action even if it was masked, so a solver stops hoping for more.
        """
        state, simulator = self.state, self._simulator
        try:
            action = self._allowed(wanted, noise) if self._masked else wanted
            seen, reward, terminated, truncated = simulator.step(action)
            if not abs(reward) <= MAX_REWARD:
                check_rewards(np.array(reward))
            ended = terminated or truncated
            following = simulator.reset() if ended else seen
        except Exception as error:
            blame_simulator(error, self._name, time + 1)
            raise
        self._records += (self._observation, action, seen, terminated, self.first)
        self._rewards.append(reward)
        reward = self._rewards[-1]  # rounded to float32, as the history has it
        percept = self._percepts[seen] + bisect.bisect_left(self._edges, reward)
        after = self._next_state[state, action, percept]
        self._observation, self.first = following, ended
        self.state = self._start[following] if ended else after
        return state, wanted, reward, after, terminated

    def taken(self) -> dict[str, np.ndarray]:
        """The `History`'s fields for the steps since the last call."""
        names = ("observations", "actions", "next_observations", "terminated", "first")
        fields = dict(zip(names, np.array(self._records, np.int32).reshape(-1, 5).T, strict=True))
        fields["rewards"] = np.array(self._rewards, np.float32)
        if self._masked:
            fields["masks"] = np.array(self._masks, bool).reshape(len(self._rewards), -1)
        self._start_records()
        return fields

    def _start_records(self) -> None:
        self._records: list[Any] = []
        self._masks: list[bool] = []
        self._rewards = array.array("f")

    def _allowed(self, wanted: int, noise: Any) -> int:
        mask = mask_of(self._simulator)
        self._masks += mask
        if self._fallbacks is None:
            return any_allowed(wanted, mask, noise)
        return wanted if mask[wanted] else first_allowed(mask, self._fallbacks[self.state])


def last_state(automaton: Automaton, symbols: np.ndarray, steps: dict[str, np.ndarray]) -> int:
    """Where `steps`, a `History`'s fields, have led an automaton in NumPy arrays."""
    if len(steps["first"]) == 0:
        return 0
    began, levels = np.flatnonzero(steps["first"])[-1], np.asarray(automaton.rewards)
    percepts = symbols[steps["next_observations"][began:]] * max(len(levels), 1)
    percepts = percepts + np.searchsorted((levels[:-1] + levels[1:]) / 2, steps["rewards"][began:])
    table: Any = np.ascontiguousarray(automaton.next_state).data
    state = int(automaton.start[symbols[steps["observations"][began]]])
    for action, percept in zip(steps["actions"][began:].tolist(), percepts.tolist(), strict=True):
        state = table[state, action, percept]
    return state
