"""Any controller, written or learned, on the readings that a race records."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from phimdp_jax.controllers.binding import binding_to
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.core.record import Record, actions_of
from phimdp_jax.core.sensors import Readings
from phimdp_jax.core.spec import Spec
from phimdp_jax.support.errors import InputError


class Player:
    """Keeps the state of a controller with the spec's indices. `seed` is for `random()`."""

    def __init__(self, controller: Controller, spec: Spec, seed: int = 0) -> None:
        self._controller = controller
        self._spec, self._seed, self._state = spec, seed, 0
        self._takes_readings = self._controller.sensors is not None
        script = script_of(controller)
        # One whole output stands for an action, as an order does among 0 to 20.
        is_quantity = script and script.rules.outputs and not spec.takes_only_numbers
        self._least = spec.outputs[0].low if is_quantity else None

    def see(self, readings: Sequence[float], action: Any, reward: float) -> None:
        """With an action of -1, it starts afresh."""
        seen: Any = readings if self._takes_readings else index_of_readings(self._spec, readings)
        self.take_in(seen, action, reward)

    def take_in(self, seen: Any, action: Any, reward: float) -> None:
        """The same, with an observation as the controller reads it."""
        if action == -1:
            self._state = self._controller.reset(seen, seed=self._seed)
        else:
            did = action if self._least is None else [self._least + action]
            self._state = self._controller.step(self._state, did, seen, reward)

    def act(self, mask: Any = None) -> Any:
        """An index, or a list where the problem takes only numbers."""
        if self._least is None:
            return self._controller.act(self._state, mask)
        return int(self._controller.act(self._state)[0] - self._least)

    @property
    def inner(self) -> Any:
        """The state of its script, if it was written as rules."""
        return getattr(self._state, "traces", self._state)


def replayed(
    watcher: Any, record: Record, first: int = 0, outputs: np.ndarray | None = None
) -> Iterator[None]:
    """It is made to `see` each moment in turn, and starts afresh at the `first`."""
    part = record.take(slice(first, None))
    actions = actions_of(part, None if outputs is None else outputs[first:])
    columns = (part.readings.tolist(), [-1, *actions[1:]], part.rewards.tolist())
    for seen, action, reward in zip(*columns, strict=False):
        yield watcher.see(Readings(seen), action, reward)


def readings_of(spec: Spec, observation: Any) -> Sequence[float]:
    """Where a problem has no sensors, the one reading is the observation's index."""
    return spec.sensors.readings(observation) if spec.sensors else Readings([float(observation)])


def index_of_readings(spec: Spec, readings: Sequence[float]) -> int:
    return int(readings[0]) if spec.sensors is None else spec.sensors.cell(readings)


def bound_to(script: Script, spec: Spec) -> Script:
    """It refuses rules that cannot take part in a race on this problem."""
    if len(script.rules.outputs) > 1 and not spec.takes_only_numbers:
        raise InputError("to be raced, rules need `actions`, or else one output")
    return dataclasses.replace(script, bound=binding_to(script.rules, script.fields_read, spec))
