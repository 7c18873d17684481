"""A controller behind the interface of a learner."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import index_of
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Learner
from phimdp_jax.learning.racing.players import Player
from phimdp_jax.support.errors import InputError


class FrozenLearner(Learner):
    """Follows a controller, and learns nothing. It sees and acts in its learner's terms."""

    def __init__(self, controller: Controller, read: Callable[[Any], Any], spec: Spec) -> None:
        self._controller, self._read, self._spec = controller, read, spec
        self._bound = controller.matched(spec) if script_of(controller) else controller
        self._player: Player | None = None

    def begin(self, observation: Any) -> None:
        player = Player(self._bound, self._spec)
        player.take_in(self._read(observation), -1, 0.0)
        self._player = player

    def act(self, mask: Any = None) -> Any:
        return self._begun().act(mask)

    def observe(
        self, action: Any, observation: Any, reward: float, terminated: bool = False
    ) -> None:
        self._begun().take_in(self._read(observation), checked_action(self._spec, action), reward)

    def frozen(self) -> Learner:
        return FrozenLearner(self._controller, self._read, self._spec)

    @property
    def num_states(self) -> int:
        return self._controller.num_states

    def _begun(self) -> Player:
        if self._player is None:
            raise InputError("call `begin` with the episode's first observation first")
        return self._player


def checked_action(spec: Spec, action: Any) -> Any:
    """As an index, or as a list where the problem takes only numbers."""
    if not spec.takes_only_numbers:
        return index_of("action", action, spec.actions)
    try:
        numbers = np.asarray_chkfinite(action, float).reshape(len(spec.outputs))
    except (TypeError, ValueError):
        wanted = f"a flat list of {len(spec.outputs)} finite numbers"
        raise InputError(f"an action should be {wanted}, not {action!r:.80}") from None
    return numbers.tolist()
