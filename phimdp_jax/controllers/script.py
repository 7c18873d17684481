"""Rules that run. They are compiled by the Python back end, so they act as their export does."""

import dataclasses
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from phimdp_jax.controllers.binding import Binding, own_binding
from phimdp_jax.controllers.episode import Episode
from phimdp_jax.core.record import Record, actions_of
from phimdp_jax.rules import program as p
from phimdp_jax.rules.lowering import lower
from phimdp_jax.rules.targets.python import python_module
from phimdp_jax.rules.tree import Rules
from phimdp_jax.support.errors import InputError, QuotingWarning


@dataclasses.dataclass(frozen=True, eq=False)
class Script:
    """Its actions and observations are those of its `binding`. Its states are the export's."""

    rules: Rules
    text: str = ""  # as it was written, if it was
    bound: Binding | None = None
    watched: tuple[str, ...] = ()  # `let`s, whose values then stand first in its state
    episode: Episode | None = None

    @classmethod
    def of_text(cls, text: str, origin: str, needs_do: bool = True, warns: bool = True) -> "Script":
        """With `warns`, it warns of what can never happen."""
        # Only those who load rules should wait for the parser's import.
        from phimdp_jax.rules.checks import warnings_on
        from phimdp_jax.rules.parser import parse
        from phimdp_jax.rules.source import Source

        source = Source(
            text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), origin
        )
        script = cls(parse(source, needs_do), source.text)
        try:
            script.program  # noqa: B018 - it refuses what is too large
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        for message in warnings_on(script.rules, source) if warns else ():
            warnings.warn(message, QuotingWarning, stacklevel=4)
        return script

    @functools.cached_property
    def program(self) -> p.Program:
        return lower(self.rules, self.watched)

    @functools.cached_property
    def binding(self) -> Binding:
        return self.bound or own_binding(self.rules)

    @property
    def fields_read(self) -> list[str]:
        is_binned = self.rules.grid is not None and p.SEEN.name in self.program.inputs
        read = range(len(self.rules.fields)) if is_binned else self.program.fields_read
        return [self.rules.fields[at].name for at in read]

    def reset(self, observation: Any, seed: int = 0) -> Any:
        """An observation is a label, or raw."""
        module, seen = self._module, self.binding.observed(observation)
        blank = module["_blank"](*[seed] * bool(self.program.draws))
        return module["_advance"](blank, None, *self._call("_observed", seen), 0.0)

    def step(self, state: Any, action: Any, observation: Any, reward: float | None) -> Any:
        """An action is an index, or a number for each output."""
        module, binding = self._module, self.binding
        if reward is None and self.program.reads_reward:
            raise InputError("this controller reads rewards, so `step` needs the reward")
        if self.rules.outputs:
            numbers = self._call("_sent", action)
            did = [numbers[place] for place in binding.places]
        elif (did := binding.own_actions[action]) < 0:
            raise InputError(f"the rules do not know the action {binding.actions[action]!r}")
        seen = self._call("_observed", binding.observed(observation))
        return module["_advance"](state, did, *seen, float(reward or 0))

    def act(self, state: Any, mask: Any = None) -> Any:
        if self.rules.outputs:
            numbers = self._call("act", state, mask)
            return [numbers[own] for own in self.binding.own_actions]
        return self.binding.places[self._choice(state, mask, self._module["BANS"])]

    def readings(self, observation: Any) -> list[float]:
        """Those of its own fields or, if it has none, the index of its own label."""
        seen, readings = self._call("_observed", self.binding.observed(observation))
        return readings if self.rules.fields else [seen]

    def states_over(self, record: Record, outputs: np.ndarray | None = None) -> Iterator[Any]:
        """At each moment of a record that has its own `readings`, and its own actions."""
        module, grid, readings = self._module, self.rules.grid, record.readings
        advance, seen = module["_advance"], np.zeros(len(readings))
        if grid or not self.rules.fields:
            seen = np.array([*map(grid.index, readings)]) if grid else readings[:, 0]
        state = blank = module["_blank"](*[0] * bool(self.program.draws))
        columns = (seen.astype(int), readings, record.rewards)
        moments = zip(actions_of(record, outputs), *(x.tolist() for x in columns), strict=True)
        for did, *rest in moments:
            state = advance(blank, None, *rest) if did == -1 else advance(state, did, *rest)
            yield state

    def node(self, state: Any) -> int:
        return state if self.program.is_plain else state[0]

    def guards_at_work(self, state: Any, mask: Any = None) -> list[int]:
        """Those that forbid the action which it would have taken, or that changed an output."""
        flags, bans = dict(zip(self.program.state, state, strict=False)), self.program.bans
        slots = [*map(p.guard_slot, range(len(self.rules.guards)))]
        wanted = self._choice(state, mask, ()) if bans and any(map(flags.get, slots)) else None
        return [at for at, x in enumerate(slots) if flags[x] and wanted in bans.get(x, [None])]

    def banned(self, state: Any) -> set[int]:
        """The actions that its guards forbid now."""
        bans = self._module["BANS"]
        return {self.binding.places[x] for at, actions in bans if state[at] for x in actions}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_module"}

    def _call(self, function: str, *arguments: Any) -> Any:
        try:
            return self._module[function](*arguments)
        except ValueError as error:
            raise InputError(str(error)) from None

    def _choice(self, state: Any, mask: Any, bans: Any) -> int:
        if mask is not None and not any(mask := [x >= 0 and mask[x] for x in self.binding.places]):
            raise InputError("the action mask allows none of the actions that the rules know")
        return self._module["_choose"](state, mask, bans)

    @functools.cached_property
    def _module(self) -> dict[str, Any]:
        """This source is made from the tree. A user's text is in it only as literals."""
        module: dict[str, Any] = {}
        exec(compile(python_module(self.program), "<rules>", "exec"), module)
        return module
