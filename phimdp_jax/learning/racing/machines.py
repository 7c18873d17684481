"""The agent's own loop inside a race, on the symbols of tests or on the problem's observations.

It learns only from steps that it chose itself, or that were random. Other players act on readings
that it cannot see, so their steps would credit its actions with what those readings earned.
"""

import array
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.controllers.fallbacks import with_fallbacks
from phimdp_jax.controllers.rules import SCREEN, rules
from phimdp_jax.controllers.sensing import without_idle_tests
from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.host_seed import HostSeed, Outcome
from phimdp_jax.learning.racing import pairing
from phimdp_jax.learning.racing.players import index_of_readings
from phimdp_jax.learning.racing.race import GRID, TESTS
from phimdp_jax.learning.sizes import check_size
from phimdp_jax.support.errors import InputError

RELABELLED = 0.25  # of the moments: if more get another symbol, what was learned would mislead


def machines_for(agent: Fitter, spec: Spec, seed: int, capacity: int) -> dict[str, "Machine"]:
    """All that a proposer could ask for, since each has to see the first, random steps."""
    names = [GRID] * bool(pairing.refitters(agent) and not spec.takes_only_numbers)
    if names and pairing.perceives(agent, spec):
        try:
            check_size(agent, spec)
            names = [TESTS, GRID] if spec.sensors and spec.sensors.is_exact else [TESTS]
        except InputError:  # it has no grid, or one that the agent cannot take
            names = [TESTS]
    return {
        x: Machine(agent, spec, seed, capacity, Senses(0) if x == TESTS else None) for x in names
    }


class Machine:
    """With `senses` of None, it reads the grid or the labels."""

    def __init__(
        self, agent: Fitter, spec: Spec, seed: int, capacity: int, senses: Senses | None
    ) -> None:
        seen = pairing.symbol_spec(agent, spec) if senses else spec
        self.host = HostSeed(agent, dataclasses.replace(seen, episodic=True), seed, capacity)
        self._spec, self.senses, self.is_active = spec, senses, True
        self.moments = array.array("i")  # those of the record that its steps led to
        self._traces: Any = None
        self._readings: Sequence[float] = ()
        self._symbol = 0

    @property
    def is_due(self) -> bool:
        return self.is_active and self.host.steps >= self.host.next_fit

    def see(self, readings: Sequence[float], action: int) -> None:
        """Every moment, whoever acts, since a test may look back."""
        self._readings = readings
        if self.senses is not None:
            traces = None if action < 0 else self._traces
            self._symbol, self._traces = self.senses.follow(traces, readings, action)

    def catch_up(self, record: Record) -> None:
        """See the last episode again."""
        looks_back = self.senses and any(term.has_memory for term in self.senses.terms)
        first = record.starts[-1] if looks_back else len(record.actions) - 1
        for moment in range(first, len(record.actions)):
            action = int(record.actions[moment]) if moment > first else -1
            self.see(record.readings[moment].tolist(), action)

    def begin(self) -> None:
        self.host.begin(self._observation())

    def observe(self, moment: int, action: int, reward: float, terminated: bool) -> None:
        self.host.observe(action, self._observation(), reward, terminated)
        self.moments.append(moment)

    def fit(self, record: Record, senses: Senses | None) -> bool:
        """Read its steps through these senses, and fit. It says whether that began afresh."""
        is_afresh = False
        if (last := self.senses) is not None and senses is not None:
            self.senses, symbols, moments = senses, senses.symbols(record), np.array(self.moments)
            is_reformed = senses.form != last.form
            is_afresh = is_reformed or bool(np.mean(symbols != last.symbols(record)) > RELABELLED)
            self.host.reread(symbols[moments - 1], symbols[moments], is_afresh)
            self.catch_up(record)
        self.host.fit_if_due()
        return is_afresh

    def outcomes(self, record: Record, refit: bool = False) -> list[Outcome]:
        """The fit's controller. If its tests fill more than a screen, a smaller one comes last."""
        if (senses := self.senses) is None:
            return [self.host.outcome(refit)]
        openings = senses.symbols(record)[record.actions < 0]

        def heeded(outcome: Outcome) -> tuple[Outcome, int]:
            controller = without_idle_tests(outcome.controller, self._spec, senses, openings)
            lines = len(rules(with_fallbacks(controller, self._spec, record.readings)))
            return outcome._replace(controller=controller), lines

        whole, lines = heeded(self.host.outcome())
        short, states = whole, whole.controller.num_states
        while lines > SCREEN and states > 1 and self.host.may_shrink:
            states = max(min(states - 1, math.ceil(states * SCREEN / lines)), 1)
            short, lines = heeded(self.host.within(states))
        return [whole] if short is whole else [whole, short]

    def _observation(self) -> int:
        return self._symbol if self.senses else index_of_readings(self._spec, self._readings)
