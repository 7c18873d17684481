"""Runs a controller on what a problem really shows, so that its user meets no index."""

from typing import Any

from phimdp_jax.controllers.exports import as_script
from phimdp_jax.controllers.machine import Machine, checked_mask, reads_raw
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.support.errors import InputError


class Runner:
    """What `Controller.runner` returns. It keeps the state, and answers with the next action.

    Observations are read as by the Python export: they are labels or raw readings, and a number
    stands for the label that spells it. An action is a label or, for rules with outputs, a list of
    numbers. A `mask` says of each action whether it is allowed now.
    """

    def __init__(self, controller: Machine) -> None:
        """The same as `controller.runner()`."""
        is_finite = controller.senses is None and script_of(controller) is None
        self._engine: Any = _Tables(controller) if is_finite else as_script(controller)
        self._actions, self._state, self._action = controller.actions, None, None

    def reset(self, observation: Any, *, mask: Any = None, seed: int = 0) -> Any:
        """Start an episode, and return its first action. `seed` decides what `random()` draws."""
        return self._act(self._engine.reset(observation, seed), mask)

    def step(self, observation: Any, reward: float | None = None, *, mask: Any = None) -> Any:
        """Take in what the last action yielded, and return the next."""
        if self._state is None:
            raise InputError("call `reset` with the episode's first observation before `step`")
        return self._act(self._engine.step(self._state, self._action, observation, reward), mask)

    def _act(self, state: Any, mask: Any) -> Any:
        action = self._engine.act(
            state, None if mask is None else checked_mask(mask, len(self._actions))
        )
        self._state, self._action = state, action
        return [*action] if isinstance(action, list) else self._actions[action]


class _Tables:
    """A finite controller needs no compiling."""

    def __init__(self, controller: Machine) -> None:
        self._controller, self.act = controller, controller.act

    def reset(self, observation: Any, seed: int) -> int:
        return self._controller.reset(self._read(observation))

    def step(self, state: int, action: int, observation: Any, reward: float | None) -> int:
        return self._controller.step(state, action, self._read(observation), reward)

    def _read(self, observation: Any) -> Any:
        sensors = self._controller.sensors
        if not sensors or not reads_raw(self._controller) or isinstance(observation, str):
            return str(observation)
        # In a list, a lone whole number cannot be taken for an index.
        return sensors.readings(observation if hasattr(observation, "__len__") else [observation])
