"""Any controller, written or learned, on the readings that a race records."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from phimdp_jax.controllers.binding import binding_to
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.core.record import Record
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
        self._least = spec.outputs[0].low if script and script.rules.outputs else None

    def see(self, readings: Sequence[float], action: int, reward: float) -> None:
        """With an action of -1, it starts afresh."""
        seen: Any = readings if self._takes_readings else index_of_readings(self._spec, readings)
        if action < 0:
            self._state = self._controller.reset(seen, seed=self._seed)
        else:
            did = action if self._least is None else [self._least + action]
            self._state = self._controller.step(self._state, did, seen, reward)

    def act(self, mask: Any = None) -> int:
        if self._least is None:
            return self._controller.act(self._state, mask)
        return int(self._controller.act(self._state)[0] - self._least)

    @property
    def inner(self) -> Any:
        """The state of its script, if it was written as rules."""
        return getattr(self._state, "traces", self._state)


def replayed(watcher: Any, record: Record, first: int = 0) -> Iterator[None]:
    """It is made to `see` each moment in turn, and starts afresh at the `first`."""
    readings, actions, rewards, _ = (column[first:].tolist() for column in record)
    for seen, action, reward in zip(readings, [-1, *actions[1:]], rewards, strict=False):
        yield watcher.see(Readings(seen), action, reward)


def readings_of(spec: Spec, observation: Any) -> Sequence[float]:
    """Where a problem has no sensors, the one reading is the observation's index."""
    return spec.sensors.readings(observation) if spec.sensors else Readings([float(observation)])


def index_of_readings(spec: Spec, readings: Sequence[float]) -> int:
    return int(readings[0]) if spec.sensors is None else spec.sensors.cell(readings)


def bound_to(script: Script, spec: Spec) -> Script:
    """It refuses rules that cannot take part in a race on this problem."""
    if script.rules.outputs and (script.rules.guards or len(script.rules.outputs) > 1):
        raise InputError("to be raced, rules need `actions`, or else one output and no `limit`")
    return dataclasses.replace(script, bound=binding_to(script.rules, script.fields_read, spec))
