"""Advice from a log whose actions are numbers: the operator's formula, and what it is worth."""

import numpy as np

from phimdp_jax.controllers.controller import Written
from phimdp_jax.controllers.rules import size_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.advice.cautious import NO_REWARDS
from phimdp_jax.learning.advice.log_fit import Fitted, logged_steps
from phimdp_jax.learning.advice.perturbations import Perturbations
from phimdp_jax.learning.advice.result import Advice, estimated, written
from phimdp_jax.learning.advice.study import Study, held_out
from phimdp_jax.learning.racing.pairing import imitators
from phimdp_jax.learning.racing.race import GIVEN
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.support.errors import InputError

USUAL_MISS, WORST_MISS = 0.7, 3  # a quantile; and so many times that, since some actions are random
PRICE = 0.02  # of the best imitation's error, for a term


def numeric_advice(agent: Fitter, log: Log, departs: bool) -> Advice:
    study = Study(agent, log.spec, logged_steps(log), outputs=log.outputs)
    perturbations, agreement = Perturbations(study), None
    if study.given and study.given.controller:
        if not departs:
            raise InputError("rules for an imitation may have guards and `let`s, but no `do`")
        script, source = written(study.given.controller), GIVEN
    else:
        script, source, agreement = _imitation(study, perturbations)
    departures = experiment = None
    if departs:
        script, departures, experiment = perturbations.departed(script)
    worth = estimated(study, lambda: perturbations.value(script)) if log.has_rewards else NO_REWARDS
    fitted = Fitted(Written(script), np.zeros(0), False, source, None)
    tolerance = " and ".join(f"{each:.2g}" for each in perturbations.tolerances)
    about = {"agreement": agreement, "experiment": experiment, "tolerance": tolerance}
    return Advice(fitted, worth, departures=departures, is_imitation=not departs, **about)  # type: ignore[arg-type]


def _imitation(study: Study, perturbations: Perturbations) -> tuple[Script, str, tuple[float, int]]:
    """The best for its size on held-out steps, with its source and its agreement."""
    agent, is_held = study.agent, held_out(study.steps)
    names = [name for name in imitators(agent) if agent.proposers[name].sets_numbers]
    if not (found := study.candidates(names, ~is_held)):
        raise InputError("agent.proposers: no imitation keeps to the budget and the settings")
    scripts = [written(study.guarded(each.outcome.controller)) for each in found]
    misses = np.array(
        [perturbations.misses(x)[is_held if is_held.any() else ~is_held] for x in scripts]
    )
    # Misses count in tolerances, and a tenth of one is no longer worth a term.
    worst = max(WORST_MISS * np.quantile(misses, USUAL_MISS, axis=1).min(), WORST_MISS)
    errors = np.minimum(misses, worst).mean(1)
    sizes = np.array([size_of(each.outcome.controller) for each in found])
    won = int(np.argmin(errors + PRICE * (errors.min() + 0.1) * sizes))
    return scripts[won], found[won].source, (float(np.mean(misses[won] <= 1)), int(is_held.sum()))
