"""The advice that a log gets: a controller, its evidence and its worth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.controller import Controller, Written
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.evaluation.evidence import Margins
from phimdp_jax.evaluation.log_value import Value
from phimdp_jax.evaluation.td_value import Uncovered
from phimdp_jax.evaluation.worth import Worth, own_worth, without_estimate
from phimdp_jax.learning.advice import remarks
from phimdp_jax.learning.advice.departures import Departure
from phimdp_jax.learning.advice.log_fit import Fitted
from phimdp_jax.learning.advice.study import Study


class Advice(NamedTuple):
    fitted: Fitted
    worth: Worth | None  # None if nobody asked for it
    margins: Margins | None = None  # for a machine: of each state's action over the next best
    lines: tuple[remarks.LineEvidence, ...] = ()  # for written rules
    departures: tuple[Departure, ...] | None = None  # if it started from someone's rule
    is_imitation: bool = False  # it is that and no more
    agreement: tuple[float, int] | None = None  # of the imitation, and the held-out steps behind it
    experiment: str | None = None  # what to try, if the log seldom tried anything else
    warning: str | None = None
    tolerance: str | None = None  # for outputs: how near a number has to be, to agree


def as_rules(
    study: Study, controller: Controller, source: str | None, worth: Worth | None
) -> Advice:
    """With the log's evidence beside each line."""
    has_rewards, script = worth is None or worth.logged is not None, written(controller)
    lines = remarks.evidence_by_line(study, script, has_rewards)
    noted = Written(remarks.with_notes(script, lines, has_rewards))
    fitted = Fitted(noted, np.zeros(0), False, source, None)
    agreement = study.imitation and (study.imitation.agreement, study.imitation.held_out)
    return Advice(fitted, worth, lines=tuple(lines), agreement=agreement)


def written(controller: Controller) -> Script:
    """Its own text if it has one, and bound to nothing."""
    script = script_of(controller)
    return Script.of_text(
        script.text if script else controller.export("rules"), "rules", warns=False
    )


def estimated(study: Study, value: Callable[[], Value]) -> Worth:
    """Of rules that were not chosen for their `value`, which may raise `Uncovered`."""
    if study.why_no_estimate:
        return refused(study, study.why_no_estimate)
    try:
        worth = own_worth(value(), study.steps)
    except Uncovered as reason:
        return refused(study, str(reason))
    return worth._replace(logged=without_estimate(study.whole, "").logged)


def refused(study: Study, why: str, is_bounded: bool = False) -> Worth:
    """With `is_bounded`, the logged rewards stand as its ends."""
    worth = without_estimate(study.whole, why)
    return worth if is_bounded else worth._replace(low=None, high=None)
