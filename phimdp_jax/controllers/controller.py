"""What a user takes away: a controller that can be stored, run, printed and exported."""

from __future__ import annotations

import dataclasses
import functools
import os
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from phimdp_jax.controllers import storing
from phimdp_jax.controllers.binding import binding_to
from phimdp_jax.controllers.exports import DEFAULT_NAME, export
from phimdp_jax.controllers.machine import (
    KINDS,
    LOST_MEMORY,
    REWARD,
    WHOLE,
    Context,
    Machine,
    carrying,
    checked_mask,
    index_of,
)
from phimdp_jax.controllers.matching import match
from phimdp_jax.controllers.minimization import minimize
from phimdp_jax.controllers.rules import rules
from phimdp_jax.controllers.runner import Runner
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.tabulating import tables_of
from phimdp_jax.controllers.wording import counted
from phimdp_jax.core.spec import Spec
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError

if TYPE_CHECKING:
    from phimdp_jax.core.automaton import Policy

# The files that controllers were loaded from, which exports name. A changed copy has none.
_ORIGINS: weakref.WeakKeyDictionary[Controller, str] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Controller(Machine):
    """A small program that chooses actions. It needs no JAX, and prints as rules.

    `runner` runs it on labels and raw readings. `reset`, `act` and `step` work on indices. A
    learned one has tables. One that was written as rules has them only if it is finite.
    """

    @classmethod
    def from_policy(cls, spec: Spec, policy: Policy) -> Controller:
        """Take one seed's result of `learn` out of its padded arrays."""
        automaton = policy.automaton
        size = int(automaton.num_states)
        levels = np.asarray(automaton.rewards)
        contexts = _contexts(spec, np.asarray(automaton.contexts)[:size], levels.size)
        next_state = np.asarray(automaton.successors)[:size]
        if levels.size:
            next_state, levels = next_state[..., np.isfinite(levels)], levels[np.isfinite(levels)]
            remembered = any(kind == REWARD for context in contexts or () for kind, _ in context)
            if not remembered and (next_state == next_state[..., :1]).all():
                next_state, levels = next_state[..., :1], levels[:0]  # rewards make no difference
        actions = np.array(np.asarray(policy.actions)[:size])
        ranked = np.zeros(0) if policy.fallbacks is None else np.array(policy.fallbacks)[:size]
        return cls(
            actions=spec.actions,
            observations=spec.observations,
            # The shortest decimal that is the same float32: -0.04, not -0.03999999910593033.
            rewards=tuple(float(str(level)) for level in levels) or None,
            start=np.array(automaton.start),
            policy=actions,
            next_state=np.array(next_state).reshape(size, spec.num_actions, -1),
            contexts=contexts,
            support=np.asarray(policy.visits)[np.arange(size), actions].astype(np.int64),
            fallbacks=ranked if (ranked >= 0).any() else None,
            sensors=spec.sensors,
        )

    @classmethod
    def from_rules(cls, text: str) -> Controller:
        """From the text of a `.rules` file. It warns of lines and states that are of no use."""
        return Written(Script.of_text(text, "<rules>"))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """Read a controller file, or a `.rules` file."""
        found = storing.read(path)
        controller = Written(found) if isinstance(found, Script) else cls(**vars(found))
        _ORIGINS[controller] = os.fspath(path)
        return controller

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a controller file, or its whole rules if the name ends in `.rules`.

        An existing file is replaced only with `overwrite`.
        """
        if not overwrite and Path(path).exists():
            raise InputError(f"{path} already exists")
        as_rules = Path(path).suffix.lower() == storing.RULES
        write_atomically(path, self.export("rules") if as_rules else storing.as_json(self))

    def runner(self) -> Runner:
        """An object that takes observations as the problem shows them, and returns actions."""
        return Runner(self)

    def minimized(self) -> Controller:
        """The smallest controller that acts the same whenever its own actions are taken."""
        return minimize(self)

    def matched(self, spec: Spec) -> Controller:
        """The same controller, with the indices that `spec` gives to its labels.

        It raises `InputError` if it takes an action that `spec` lacks, or if `spec` has an
        observation that it does not know. Rewards need no matching: they are read by value.
        A controller with learned tests keeps its symbols, and has its fields matched instead.
        """
        return match(self, spec)

    def export(self, to: str, *, name: str = DEFAULT_NAME, single: bool = False) -> str:
        """Source code in `"python"`, `"c"` or `"dot"`, or its whole `"rules"`.

        In C, `name` starts every name, and `single` asks for `float` in place of `double`.
        """
        return export(self, to, name, single, _ORIGINS.get(self))

    def __str__(self) -> str:
        return "\n".join(rules(self))

    def __repr__(self) -> str:
        sizes = [(self.num_states, "state"), (len(self.actions), "action")]
        seen = (len(self.observations), "observation")
        sizes += [seen if self.senses is None else (len(self.senses.tests), "test")]
        sizes += [(len(self.rewards), "reward level")] if self.rewards else []
        return f"<Controller: {', '.join(counted(*size) for size in sizes)}>"

    def _repr_html_(self) -> str:
        from phimdp_jax.controllers.notebook import controller_html  # it imports matplotlib

        return controller_html(self)


class Written(Controller):
    """A controller whose rules came first. Its tables are worked out when they are asked for."""

    _script: Script

    def __init__(self, script: Script) -> None:
        labels = {
            name: getattr(script.binding, name) for name in ("actions", "observations", "sensors")
        }
        vars(self).update(labels, _script=script)

    def __getattr__(self, name: str) -> Any:
        if name not in ("rewards", "start", "policy", "next_state"):
            raise AttributeError(name)
        return getattr(self._tables, name)

    @functools.cached_property
    def _tables(self) -> Controller:
        return Controller(**vars(tables_of(self._script)))

    @property
    def num_states(self) -> int:
        return self._script.program.num_states

    def reset(self, observation: Any, *, seed: int = 0) -> int:
        return self._outer(self._script.reset(self._label(observation), seed))

    def act(self, state: int, mask: Any = None) -> Any:
        mask = None if mask is None else checked_mask(mask, len(self.actions))
        return self._script.act(self._inner(state), mask)

    def step(self, state: int, action: Any, observation: Any, reward: float | None = None) -> int:
        script = self._script
        action = action if script.rules.outputs else index_of("action", action, self.actions)
        return self._outer(
            script.step(self._inner(state), action, self._label(observation), reward)
        )

    def minimized(self) -> Controller:
        return self._tables.minimized()

    def matched(self, spec: Spec) -> Controller:
        script = self._script
        bound = binding_to(script.rules, script.fields_read, spec)
        return Written(dataclasses.replace(script, bound=bound))

    def __repr__(self) -> str:
        found = self._script.rules
        sizes = [(self.num_states, "state"), (len(found.actions), "action")]
        sizes += [(len(found.outputs), "output"), (len(found.guards), "guard")]
        return f"<Controller: rules with {', '.join(counted(*size) for size in sizes if size[0])}>"

    def _label(self, observation: Any) -> Any:
        """Unless the rules have fields, a whole number is an index."""
        has_indices = self.sensors is None or (self.sensors.grid and not self._script.bound)
        if has_indices and isinstance(observation, WHOLE):
            return self.observations[index_of("observation", int(observation), self.observations)]
        return observation

    def _outer(self, state: Any) -> int:
        return carrying(self._script.node(state), not self._script.program.is_plain and state)

    def _inner(self, state: int) -> Any:
        if not self._script.program.is_plain and not hasattr(state, "traces"):
            raise InputError(LOST_MEMORY)
        return getattr(state, "traces", state)


def _contexts(spec: Spec, table: np.ndarray, num_levels: int) -> tuple[Context, ...] | None:
    if not (table >= 0).any():
        return None
    sizes = (spec.num_observations, spec.num_actions, num_levels, 1)
    symbols = [(kind, i) for kind, size in zip(KINDS, sizes, strict=True) for i in range(size)]
    contexts = tuple(tuple(symbols[code] for code in row if code >= 0) for row in table.tolist())
    # States that name only their last observation, and share it, remember more than they say.
    is_partial = len({*contexts}) < len(contexts) and {*map(len, contexts)} == {1}
    return None if is_partial else contexts
