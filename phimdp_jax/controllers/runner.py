"""Runs a controller on what a problem really shows, so that its user meets no index."""

from typing import Any

from phimdp_jax.controllers.machine import Machine, reads_raw
from phimdp_jax.support.errors import InputError


class Runner:
    """What `Controller.runner` returns. It keeps the state, and answers with the next action.

    Observations are read as by the Python export: they are labels or raw readings, and a number
    stands for the label that spells it. Actions are labels. A `mask` says of each action whether
    it is allowed now.
    """

    def __init__(self, controller: Machine) -> None:
        """The same as `controller.runner()`."""
        self._controller, self._action = controller, 0
        self._state: int | None = None

    def reset(self, observation: Any, *, mask: Any = None) -> str:
        """Start an episode, and return its first action."""
        return self._act(self._controller.reset(self._read(observation)), mask)

    def step(self, observation: Any, reward: float | None = None, *, mask: Any = None) -> str:
        """Take in what the last action yielded, and return the next."""
        if self._state is None:
            raise InputError("call `reset` with the episode's first observation before `step`")
        seen = self._read(observation)
        return self._act(self._controller.step(self._state, self._action, seen, reward), mask)

    def _act(self, state: int, mask: Any) -> str:
        self._state, self._action = state, self._controller.act(state, mask)
        return self._controller.actions[self._action]

    def _read(self, observation: Any) -> Any:
        sensors, has_tests = self._controller.sensors, self._controller.senses is not None
        if not sensors or not reads_raw(self._controller):
            return str(observation)
        if isinstance(observation, str) and not has_tests:
            return observation
        # In a list, a lone whole number cannot be taken for an index.
        is_lone = isinstance(observation, str) or not hasattr(observation, "__len__")
        return sensors.readings([observation] if is_lone else observation)
