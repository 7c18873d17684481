"""Tunes the best proposal's numbers in the race's own turns, one member of a population in each."""

import functools
from typing import Any

import numpy as np

from phimdp_jax.controllers.script import Script
from phimdp_jax.core.record import Record, actions_of
from phimdp_jax.core.sensors import Readings
from phimdp_jax.core.spec import Spec
from phimdp_jax.learning import streams
from phimdp_jax.learning.racing.players import bound_to
from phimdp_jax.learning.racing.selector import Candidate, Trial
from phimdp_jax.learning.tuning.scales import Scales, scales_of
from phimdp_jax.learning.tuning.strategy import Strategy, population_for
from phimdp_jax.learning.tuning.trials import Moment
from phimdp_jax.rules.numbers import Template
from phimdp_jax.support.limits import MAX_TUNED

FIRST_STEP = 0.7  # in scales, for all numbers together: the rules are already among the best
SOONEST, LATEST = 5, 50  # times a generation's steps that the history has: at the least, and most
PATIENCE = 5  # generations, before it may turn to other rules


class Tuner:
    """Each member of a generation plays `turns` turns, on the seeds that the others play."""

    def __init__(self, text: str, source: str, scales: Scales, seed: int, turns: int) -> None:
        self._about, self._template = (text, source, scales, seed, turns), Template(text)
        self.source, self._seed, self._turns = source, seed, turns
        values = self._template.values
        self._strategy = Strategy(values, scales, seed, FIRST_STEP / np.sqrt(len(values)))
        self.lineage = [text]  # and then each generation's mean
        self._scores: list[float] = []  # of this generation's turns so far

    @staticmethod
    def takes(candidate: Candidate) -> bool:
        return 0 < _marked(candidate.proposal) <= MAX_TUNED

    @staticmethod
    def is_due(best: Candidate, last: "Tuner | None", steps: int) -> bool:
        """Whether to begin anew, on `best`."""
        is_busy = last and (len(last.lineage) <= PATIENCE or best.proposal in last.lineage)
        return not is_busy and steps >= SOONEST * _generation_steps(best)

    @classmethod
    def of(
        cls, best: Candidate, spec: Spec, latest: Record, outputs: Any, seed: int, steps: int
    ) -> "Tuner":
        template, actions = Template(best.proposal), actions_of(latest, outputs)

        def script_with(values: np.ndarray) -> Script:
            return bound_to(Script.of_text(template.filled(values), best.source, warns=False), spec)

        if outputs is None and script_with(template.values).rules.outputs:
            actions = [x if x == -1 else [spec.outputs[0].low + x] for x in actions]
        seen = [
            Readings(row) if spec.sensors else spec.observations[int(row[0])]
            for row in latest.readings.tolist()
        ]
        did = [None if x == -1 else x for x in [-1, *actions[1:]]]
        moments = [*map(Moment, did, seen, latest.rewards.tolist())]
        turns = max(int(steps / LATEST / _generation_steps(best)), 1)
        scales = scales_of(script_with, template.values, moments)
        return cls(best.proposal, best.source, scales, seed, turns)

    def member(self) -> str:
        """The rules that are to play next."""
        return self._template.filled(self._strategy.population[len(self._scores) // self._turns])

    @property
    def simulator_seed(self) -> int:
        turn = self._turns * len(self.lineage) + len(self._scores) % self._turns
        return streams.stream_seed(self._seed, streams.LEARNING, turn) % 2**31

    def record(self, trial: Trial, per_episode: bool) -> str | None:
        """If that was a generation's last turn, the new mean."""
        self._scores.append(trial.reward / max(trial.episodes if per_episode else trial.steps, 1))
        if len(self._scores) < self._turns * len(self._strategy.population):
            return None
        scores, self._scores = np.reshape(self._scores, (-1, self._turns)).mean(1), []
        return self._tell(scores.tolist())

    def saved(self) -> list[Any]:
        return [*self._about, self._strategy.scores, self._scores]

    @classmethod
    def restored(cls, saved: list[Any]) -> "Tuner":
        text, source, scales, seed, turns, generations, scores = saved
        tuner = cls(text, source, Scales(*scales), seed, turns)
        for each in generations:
            tuner._tell(each)
        tuner._scores = [*map(float, scores)]
        return tuner

    def _tell(self, scores: list[float]) -> str:
        self._strategy.tell(scores)
        self.lineage.append(self._template.filled(self._strategy.mean))
        return self.lineage[-1]


@functools.lru_cache(256)  # the same candidates are asked about after every generation
def _marked(proposal: Any) -> int:
    is_text = isinstance(proposal, str) and "~" in proposal
    return sum(x.is_marked for x in Template(proposal).numerals) if is_text else 0


def _generation_steps(candidate: Candidate) -> float:
    lengths = [trial.steps for trial in candidate.trials]
    return population_for(_marked(candidate.proposal)) * float(np.mean(lengths))
