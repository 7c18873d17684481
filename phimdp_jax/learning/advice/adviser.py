"""Which advice a log gets: the operator's rule with departures, or one that is planned afresh."""

import dataclasses
from collections.abc import Callable

import numpy as np

from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.advice.cautious import cautious_advice
from phimdp_jax.learning.advice.log_fit import logged_steps
from phimdp_jax.learning.advice.notes import without_notes
from phimdp_jax.learning.advice.planned import Planner
from phimdp_jax.learning.advice.result import Advice
from phimdp_jax.learning.advice.study import Study
from phimdp_jax.learning.racing.pairing import imitators
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.support.errors import InputError

WIDELY_VARIED = 0.2  # of the actions: if more depart from the rule, a plan may do far better


class Adviser:
    """`progress` is told each share of the work that is done."""

    def __init__(self, agent: Fitter, log: Log, progress: Callable[[float], None]) -> None:
        spec, steps = log.spec, logged_steps(log)
        if log.behind and agent.rules is None:
            sensors, before, after = log.behind
            spec = dataclasses.replace(spec, sensors=sensors)
            steps = steps._replace(observations=before, next_observations=after)
        self._log, self._study = log, Study(agent, spec, steps, log.unordered)
        self._planner = Planner(self._study, log, progress)
        self._is_given = bool(self._study.given and self._study.given.controller)

    def imitation(self) -> Advice:
        if not imitators(self._study.agent):
            lacks = "no column is called 'reward'; name one with --reward or --cost. Or "
            raise InputError(
                lacks * (not self._log.has_rewards) + "to imitate, use the preset auto"
            )
        if self._is_given:
            raise InputError("rules for an imitation may have guards and `let`s, but no `do`")
        return cautious_advice(self._study, self._log.has_rewards, departs=False)

    def advice(self, is_estimated: bool) -> Advice:
        study, planner, is_ruled = self._study, self._planner, self._follows_a_rule
        if not (self._is_given or study.imitation):
            return planner.advice(is_estimated)
        # On labels, a machine's states may hold all that the operator goes by.
        if is_ruled and (
            self._log.spec.sensors or not study.evaluator.propensities.is_varied.any()
        ):
            return cautious_advice(study, has_rewards=True, departs=True)
        if not (self._is_given or planner.is_confounded()):
            return planner.advice(is_estimated)
        cautious = cautious_advice(study, has_rewards=True, departs=True)
        planned = planner.advice(True, is_confounded=True)
        assert cautious.worth and planned.worth
        if planned.worth.estimate is None or planned.worth.low is None:
            return cautious
        if self._is_given or is_ruled:  # someone stands behind it, so it has to be clearly beaten
            bar = np.inf if cautious.worth.estimate is None else cautious.worth.estimate
        else:
            bar = -np.inf if cautious.worth.low is None else cautious.worth.low
        return planned if planned.worth.low > bar else cautious

    def starting_rules(self) -> str | None:
        """What a run from this log is to start from, if that is not the agent's own machine."""
        if not self._follows_a_rule or (advice := self.advice(False)).departures is None:
            return None
        return without_notes(advice.fitted.controller.export("rules"))

    @property
    def _follows_a_rule(self) -> bool:
        """Whether nearly all of the log's actions can be predicted, and not as one and the same."""
        found = self._study.imitation
        return bool(found and np.ptp(found.choices) and found.agreement > 1 - WIDELY_VARIED)
