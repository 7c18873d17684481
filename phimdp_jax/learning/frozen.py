"""A controller behind the interface of a learner."""

from collections.abc import Callable
from typing import Any

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.interfaces.agent import Learner
from phimdp_jax.support.errors import InputError


class FrozenLearner(Learner):
    """Follows a controller, and learns nothing. It reads observations as its learner did."""

    def __init__(self, controller: Controller, read: Callable[[Any], Any]) -> None:
        self._controller, self._read = controller, read
        self._state: int | None = None

    def begin(self, observation: Any) -> None:
        self._state = self._controller.reset(self._read(observation))

    def act(self, mask: Any = None) -> int:
        return self._controller.act(self._current_state(), mask)

    def observe(
        self, action: int | str, observation: Any, reward: float, terminated: bool = False
    ) -> None:
        state, seen = self._current_state(), self._read(observation)
        self._state = self._controller.step(state, action, seen, reward)

    def frozen(self) -> Learner:
        return FrozenLearner(self._controller, self._read)

    @property
    def num_states(self) -> int:
        return self._controller.num_states

    def _current_state(self) -> int:
        if self._state is None:
            raise InputError("call `begin` with the episode's first observation first")
        return self._state
