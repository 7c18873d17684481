"""The agent behind one perception: the learned one, or the problem's exact grid.

It learns only from steps that it chose itself, or that were random. Other players act on readings
that it cannot see, so their steps would credit its actions with what those readings earned.
"""

import array
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.controllers.sensing import heeding
from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.learning.host_seed import HostSeed, Outcome
from phimdp_jax.learning.sensing import pairing

RELABELLED = 0.25  # of the moments: if more get another symbol, what was learned would mislead


class Reader:
    """With `senses` of None, it reads the grid."""

    def __init__(
        self, agent: FittingAgent, spec: Spec, seed: int, capacity: int, senses: Senses | None
    ) -> None:
        seen = pairing.symbol_spec(agent, spec) if senses else spec
        self.host = HostSeed(agent, dataclasses.replace(seen, episodic=True), seed, capacity)
        self._agent, self._spec, self.senses = agent, spec, senses
        self.moments = array.array("i")  # those of the record that its steps led to
        self._traces: Any = None
        self._readings: Sequence[float] = ()
        self._symbol = 0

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

    def fit(self, record: Record, rng: np.random.Generator) -> bool:
        """Choose the senses and fit behind them. It says whether that began afresh."""
        is_afresh = False
        if (last := self.senses) is not None:
            perception: Any = self._agent.perception
            earlier, most = last if self.host.is_fitted else None, pairing.most_tests(self._agent)
            found = perception.senses(self._spec, record, earlier, most, rng)
            self.senses = pairing.checked(self._agent, self._spec, found, perception.num_symbols)
            symbols, moments = self.senses.symbols(record), np.array(self.moments)
            is_reformed = self.senses.form != last.form
            is_afresh = is_reformed or bool(np.mean(symbols != last.symbols(record)) > RELABELLED)
            self.host.reread(symbols[moments - 1], symbols[moments], is_afresh)
            self.catch_up(record)
        self.host.fit_if_due()
        return is_afresh

    def outcome(self, record: Record, refit: bool = False) -> Outcome:
        outcome = self.host.outcome(refit)
        if self.senses is None:
            return outcome
        openings = set(self.senses.symbols(record)[record.actions < 0].tolist())
        controller = heeding(outcome.controller, self._spec, self.senses, openings)
        return outcome._replace(controller=controller)

    def _observation(self) -> int:
        assert self._spec.sensors is not None
        return self._symbol if self.senses else self._spec.sensors.cell(self._readings)
