"""What a user takes away: a machine that can be stored, shrunk and printed."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING

import numpy as np

from phimdp_jax.controllers.controller_file import read_controller, write_controller
from phimdp_jax.controllers.exports import DEFAULT_NAME, export
from phimdp_jax.controllers.machine import KINDS, REWARD, Context, Machine
from phimdp_jax.controllers.matching import match
from phimdp_jax.controllers.minimization import minimize
from phimdp_jax.controllers.rules import rules
from phimdp_jax.controllers.runner import Runner
from phimdp_jax.controllers.wording import counted
from phimdp_jax.core.spec import Spec

if TYPE_CHECKING:
    from phimdp_jax.core.automaton import Policy


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Controller(Machine):
    """An automaton with an action per state. It acts in plain NumPy, and prints as rules.

    `runner` runs it on labels and raw readings. `reset`, `act` and `step` work on indices.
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
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """Read a controller file."""
        return cls(**vars(read_controller(path)))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a controller file. An existing file is replaced only with `overwrite`."""
        write_controller(self, path, overwrite=overwrite)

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

    def export(self, to: str, *, name: str = DEFAULT_NAME) -> str:
        """Source code in `"python"`, `"c"` or `"dot"`. In C, `name` starts the functions' names."""
        return export(self, to, name)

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


def _contexts(spec: Spec, table: np.ndarray, num_levels: int) -> tuple[Context, ...] | None:
    if not (table >= 0).any():
        return None
    sizes = (spec.num_observations, spec.num_actions, num_levels, 1)
    symbols = [(kind, i) for kind, size in zip(KINDS, sizes, strict=True) for i in range(size)]
    contexts = tuple(tuple(symbols[code] for code in row if code >= 0) for row in table.tolist())
    # States that name only their last observation, and share it, remember more than they say.
    is_partial = len({*contexts}) < len(contexts) and {*map(len, contexts)} == {1}
    return None if is_partial else contexts
