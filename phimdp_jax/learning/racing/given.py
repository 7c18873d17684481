"""The rules that a user gave a run to start from. Their guards bind whoever acts."""

import dataclasses
from typing import Any

import numpy as np

from phimdp_jax.controllers.controller import Controller, Written
from phimdp_jax.controllers.guarding import with_given, with_their_names
from phimdp_jax.controllers.replaying import unsteady
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.core.record import Record
from phimdp_jax.core.sensors import Field
from phimdp_jax.core.spec import NO_CHOICES, Spec
from phimdp_jax.learning.racing.players import Player, bound_to, replayed
from phimdp_jax.rules import tree
from phimdp_jax.support.errors import InputError

ORIGIN = "agent.rules"


def parsed(text: str) -> Script:
    return Script.of_text(text, ORIGIN, needs_do=False, warns=False)


class Given:
    def __init__(self, text: str, spec: Spec) -> None:
        script = parsed(text)
        # No machine could obey a `limit`, or be compared with rules that set several numbers.
        if len(outputs := script.rules.outputs) > 1 or (outputs and script.rules.guards):
            spec = dataclasses.replace(spec, actions=(NO_CHOICES,)) if spec.outputs else spec
        self.spec = with_their_names(spec, bound_to(script, spec))
        self._script = bound_to(script, self.spec)
        # Under the limits, rules that want the least and the most show what may be sent.
        watchers = [_wanting(self._script, end) for end in ("low", "high") if outputs]
        self._players = [Player(Written(x), self.spec) for x in watchers or [self._script]]
        self.has_guards = bool(script.rules.guards)
        self.controller = Written(self._script) if script.rules.states[0].do else None
        self._lets = _plain_lets(script.rules) if spec.sensors else ()
        if self.controller is None and not (self.has_guards or self._lets or outputs):
            raise InputError(
                f"{ORIGIN}: with no `do` and no guard, and no `let` on fields, they do nothing"
            )
        if self.has_guards and not outputs and len(script.rules.actions) < spec.num_actions:
            raise InputError(f"{ORIGIN}: rules with guards should list all of the `actions`")

    def see(self, readings: Any, action: Any, reward: float) -> None:
        """Every moment, whoever acts, since a guard may look back."""
        for player in self._players if self.has_guards else ():
            player.see(readings, action, reward)

    def limited(self, numbers: list[float]) -> list[float]:
        if not self.has_guards:
            return numbers
        least, most = (player.act() for player in self._players)
        return [min(max(x, low), high) for x, low, high in zip(numbers, least, most, strict=True)]

    def allowed(self, mask: list[bool]) -> list[bool]:
        """What the guards leave of a mask. If that is nothing, the one action that rules take."""
        if not self.has_guards:
            return mask
        banned = self._script.banned(self._players[0].inner)
        free = [flag and action not in banned for action, flag in enumerate(mask)]
        if not any(free):
            free[self._players[0].act(mask)] = True
        return free

    def offering(
        self, spec: Spec, record: Record, outputs: np.ndarray | None = None
    ) -> tuple[Spec, Record]:
        """With the values of its `let`s as further fields."""
        if not self._lets or spec.sensors is None:
            return spec, record
        player = Player(Written(dataclasses.replace(self._script, watched=self._lets)), spec)
        values = [player.inner[: len(self._lets)] for _ in replayed(player, record, 0, outputs)]
        readings = np.hstack([record.readings, np.reshape(values, (-1, len(self._lets)))])
        fields = (*spec.sensors.fields, *(Field(name, (name,)) for name in self._lets))
        sensors = dataclasses.replace(spec.sensors, fields=fields, grid=None, is_exact=False)
        return dataclasses.replace(spec, sensors=sensors), record._replace(readings=readings)

    def adopted(self, controller: Controller) -> Controller:
        """One that was made for `offering`'s fields, as one for the problem's own."""
        if not self._lets:
            return controller
        unguarded = dataclasses.replace(self._script.rules, guards=())
        if script := script_of(controller := with_given(controller, unguarded, self.spec)):
            return Written(bound_to(script, self.spec))
        return dataclasses.replace(controller, sensors=self.spec.sensors)

    def guarding(self, controller: Controller) -> Controller:
        return with_given(controller, self._script.rules, self.spec)


def _wanting(script: Script, end: str) -> Script:
    wanted = tree.Set(tuple(tree.Number(getattr(x, end)) for x in script.rules.outputs))
    state = tree.State(None, (tree.Line(None, wanted),))
    rules = dataclasses.replace(script.rules, states=(state,), start=None)
    return dataclasses.replace(script, rules=rules)


def _plain_lets(rules: tree.Rules) -> tuple[str, ...]:
    """Those that have one value at each step, whoever acts and whatever is drawn."""
    unfit = unsteady(rules, *(tree.Name(output.name) for output in rules.outputs))
    return tuple(name for name, _ in rules.lets if tree.Name(name) not in unfit)
