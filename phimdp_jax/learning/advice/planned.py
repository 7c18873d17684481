"""Advice that is planned afresh, where the actions varied widely: a machine, or a small tree."""

import dataclasses
from collections.abc import Callable

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.rules import script_of, size_of
from phimdp_jax.controllers.sensing import on_grid
from phimdp_jax.controllers.translation import is_reflex
from phimdp_jax.controllers.usage import replay, with_usage
from phimdp_jax.evaluation.evidence import Margins, margins
from phimdp_jax.evaluation.log_value import BLOCKS, Value
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.propensities import code_length
from phimdp_jax.evaluation.td_value import Uncovered
from phimdp_jax.evaluation.worth import (
    Worth,
    estimate_worth,
    held_out_worth,
    without_estimate,
)
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.advice.log_fit import Fitted, fit_steps, logged_steps
from phimdp_jax.learning.advice.result import Advice, as_rules, refused
from phimdp_jax.learning.advice.study import Study
from phimdp_jax.learning.racing import pairing
from phimdp_jax.logs.log_steps import Log

NOTABLE = 0.02  # of the log's steps, in which two controllers advise otherwise
TIE = 0.1  # standard errors, for each term: a smaller tree wins among those that earn alike


class Planner:
    """`progress` is told each share of the work that is done."""

    def __init__(self, study: Study, log: Log, progress: Callable[[float], None]) -> None:
        self._study, self._agent, self._log, self._progress = study, study.agent, log, progress
        self._steps, self._fits = logged_steps(log), dict[bytes, Fitted]()

    def is_confounded(self) -> bool:
        """Whether something that the machine's states leave out predicts the operator."""
        study, machine = self._study, self._machine.controller
        steps = self._steps.take(study.latest).read_by(machine.senses)
        states, cells = replay(machine, steps._asdict())[0], study.evaluator.propensities.cells
        # The rule's cells may be the shorter code only because they pool some of the states.
        groups = (cells, states * (cells.max() + 1) + cells, states, 0 * states)
        by_rule, by_both, *others = (code_length(steps.actions, each) for each in groups)
        return by_rule < min(others) and by_both < others[0]

    @property
    def _machine(self) -> Fitted:
        return self._fit(np.ones(len(self._steps.actions), bool))

    def _fit(self, part: np.ndarray) -> Fitted:
        if (key := np.packbits(part).tobytes()) not in self._fits:
            self._fits[key] = fit_steps(self._agent, self._log, self._steps.take(part))
            self._progress(part.mean() / 2)  # the whole, and then its two halves
        return self._fits[key]

    def advice(self, is_estimated: bool, is_confounded: bool = False) -> Advice:
        """The agent's machine, unless a proposer's candidates earn more on held-out steps."""
        machine, rival = self._finished(self._machine), self._best_rival(None)
        if rival and self._bound(rival[0]) <= self._bound(machine, is_default=_is_plain(machine)):
            rival = None
        worth = self._worth(machine, is_confounded) if is_estimated or rival else None
        if rival and worth:
            halves = _in_blocks(self._study.steps)
            theirs = self._held_out(
                rival[0], lambda x: (self._best_rival(x) or [machine])[0], halves
            )
            if theirs.estimate is not None and (
                worth.estimate is None or theirs.estimate > worth.estimate
            ):
                return as_rules(self._study, *rival, theirs)
        if script_of(machine):
            return as_rules(self._study, machine, self._machine.source, worth)
        about_endings = _about_endings(self._agent, self._log, machine) if is_estimated else None
        fitted, leads = _marked(self._machine, self._log)
        return Advice(fitted, worth, leads, warning=about_endings)

    def _worth(self, machine: Controller, is_confounded: bool) -> Worth:
        """A chain of contexts suits labels. Where readings drift, its intervals say little."""
        steps, may_chain = self._steps, not (is_confounded or script_of(machine))
        if self._study.why_no_estimate:
            return refused(self._study, self._study.why_no_estimate, may_chain)
        if self._log.spec.sensors or not may_chain:
            worth = self._held_out(machine, self._half_machine)
            if worth.estimate is not None or not may_chain:
                return worth
        return estimate_worth(machine, steps, lambda part: self._fit(part).controller)

    def _finished(self, fitted: Fitted) -> Controller:
        given = self._study.given
        if given is None or not given.has_guards:
            return fitted.controller
        names = self._study.spec.actions[: len(fitted.controller.actions)]
        return given.guarding(dataclasses.replace(fitted.controller, actions=names))

    def _half_machine(self, part: np.ndarray) -> Controller:
        chosen = self._study.latest.copy()
        chosen[chosen] = part
        return self._finished(self._fit(chosen))

    def _best_rival(self, part: np.ndarray | None) -> tuple[Controller, str] | None:
        study = self._study
        if study.why_no_estimate or not (names := pairing.rivals(self._agent, self._log.spec)):
            return None
        found = [
            (study.guarded(x.outcome.controller), x.source) for x in study.candidates(names, part)
        ]
        return max(found, key=lambda each: self._bound(each[0], part), default=None)

    def _bound(
        self, controller: Controller, part: np.ndarray | None = None, is_default: bool = False
    ) -> float:
        """On the steps that it was fitted to, so it only decides what is worth a held-out test."""
        evaluator, choices = self._study.evaluator, self._choices(controller)
        try:
            found = evaluator.solve(choices, part=part)
        except Uncovered:
            return -np.inf
        error = found.error + np.ptp(evaluator.log.rewards) / np.count_nonzero(found.weights)
        return found.rate - error * (1 + TIE * size_of(controller)) * (not is_default)

    def _choices(self, controller: Controller) -> np.ndarray:
        return self._study.choices(controller, self._steps.take(self._study.latest))

    def _held_out(
        self,
        controller: Controller,
        fit: Callable[[np.ndarray], Controller],
        half: np.ndarray | None = None,
    ) -> Worth:
        def value(one: Controller, part: np.ndarray | None) -> Value:
            return self._study.evaluator.value(self._choices(one), part)

        try:
            worth = held_out_worth(controller, self._study.steps, fit, value, half)
        except Uncovered as why:
            return refused(self._study, str(why))
        return worth._replace(logged=without_estimate(self._steps, "").logged)


def _is_plain(controller: Controller) -> bool:
    return script_of(controller) is None and is_reflex(controller)


def _in_blocks(steps: LoggedSteps) -> np.ndarray | None:
    """[N] bool, for a log of few episodes: so that each half meets all that drifts slowly."""
    size = len(steps.actions)
    return None if len(steps.lengths) >= BLOCKS else np.arange(size) * BLOCKS // size % 2 == 0


def _about_endings(agent: Fitter, log: Log, controller: Controller) -> str | None:
    if log.read_otherwise is None:
        return None
    (ending, other), steps = log.read_otherwise(), logged_steps(log)
    rival = fit_steps(agent, other, logged_steps(other), len(log.episodes)).controller
    own, theirs = (
        each.policy[replay(each, steps.read_by(each.senses)._asdict())[0]]
        for each in (controller, rival)
    )
    if (share := np.mean(own != theirs)) < NOTABLE:
        return None
    return f"With --episodes-end {ending}, the advice would differ in {share:.0%} of the steps."


def _marked(fitted: Fitted, log: Log) -> tuple[Fitted, Margins]:
    """With the evidence and the words that its rules are printed with, and the log's grid."""
    steps = logged_steps(log).read_by(fitted.controller.senses)
    leads = margins(fitted.controller, steps)
    controller = dataclasses.replace(
        fitted.controller, is_shown=leads.is_shown, phrases=log.phrases
    )
    if (binning := log.binning) is not None:
        controller = on_grid(controller, *binning)
        seen = (binning.cells[each] for each in (steps.observations, steps.next_observations))
        steps = steps._replace(observations=next(seen), next_observations=next(seen))
    if controller.contexts is None:  # its states are described by the usual ways to them
        controller = with_usage(controller, steps._asdict())
    return fitted._replace(controller=controller), leads
