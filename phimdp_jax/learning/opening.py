"""Opens a simulator for a run, so that its seed alone decides its steps.

Many simulators draw from generators that their whole process shares. Each gets its own states of
those, which are swapped in whenever another simulator has had its turn.
"""

import contextlib
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from phimdp_jax.execution import whereabouts
from phimdp_jax.interfaces.environment import Environment, Simulator
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning import shared_generators as shared
from phimdp_jax.support.errors import InputError

CHECK_EVERY = 16  # steps: a look at the workers costs as much as a quick step
_turn = threading.RLock()  # online agents step their seeds in threads
_watching: list[Callable[[], None]] = []


def opened(
    env: Environment, seed: int, name: str, *, sensors: bool = False, taken: int = 0
) -> contextlib.closing[Simulator]:
    """`name` and the steps that were `taken` before say where a worker was, should it die."""
    make = env.open_sensors if sensors else env.open
    if isinstance(env, JaxEnvironment):
        return contextlib.closing(make(seed))
    generators = shared.found_in(env.modules)
    return contextlib.closing(_Apart(make, seed, generators, name, taken))


@contextlib.contextmanager
def watching(checks: list[Callable[[], None]]) -> Iterator[None]:
    """Simulators in this process make these checks now and then, and raise what they raise."""
    _watching.extend(checks)
    try:
        yield
    finally:
        for check in checks:
            _watching.remove(check)


class _Apart:
    current: "_Apart | None" = None  # whose states the generators have

    def __init__(
        self, make: Any, seed: int, generators: dict[str, Any], name: str, taken: int
    ) -> None:
        self._generators, self._name, self._steps = generators, name.encode(), taken
        self._states: list[Any] | None = None
        with _turn:
            try:
                self._call(shared.reseed, generators, seed, 0)
                self._simulator = self._call(make, seed)
                shared.reseed(generators, seed, 1)  # a constructor may have seeded them
            finally:
                self._give_way()

    def reset(self) -> Any:
        return self._call(self._simulator.reset)

    def step(self, action: int) -> Any:
        self._steps += 1
        if not self._steps % CHECK_EVERY:
            for check in _watching:
                check()
        return self._call(self._simulator.step, action)

    def reseed(self, seed: int) -> None:
        self._call(shared.reseed, self._generators, seed, 1)
        self._call(getattr(self._simulator, "reseed", int), seed)

    def action_mask(self) -> Any:
        return self._call(self._simulator.action_mask)

    def close(self) -> None:
        with _turn:
            try:
                self._call(self._simulator.close)
            finally:
                self._give_way()

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with _turn:
            self._take_turn()
            whereabouts.here.step = self._steps
            try:
                return function(*arguments)
            except SystemExit as stop:  # the run would end unfinished, and perhaps with status 0
                if _is_from_signal(stop):
                    raise
                raise InputError(f"the environment called sys.exit({stop.code!r})") from stop

    def _take_turn(self) -> None:
        if _Apart.current is self:
            return
        if _Apart.current is not None:
            _Apart.current._give_way()
        _Apart.current, self._callers = self, shared.states_of(self._generators)
        whereabouts.here.task = self._name
        if self._states is not None:
            shared.restore(self._generators, self._states)

    def _give_way(self) -> None:
        """The caller of the run gets its own states back."""
        _Apart.current, self._states = None, shared.states_of(self._generators)
        shared.restore(self._generators, self._callers)


def _is_from_signal(stop: SystemExit) -> bool:
    """A signal's handler runs wherever the program happens to be, so also inside a simulator."""
    handlers = {getattr(signal.getsignal(n), "__code__", None) for n in signal.valid_signals()}
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(stop.__traceback__))
