"""The operator's rule, or the user's, with the departures that a log vouches for."""

import numpy as np

from phimdp_jax.controllers.controller import Written
from phimdp_jax.controllers.script import Script
from phimdp_jax.evaluation.worth import Worth
from phimdp_jax.learning.advice import remarks
from phimdp_jax.learning.advice.departures import Departure, departed
from phimdp_jax.learning.advice.exceptions import takes_exceptions, with_exception
from phimdp_jax.learning.advice.result import Advice, as_rules, estimated, refused, written
from phimdp_jax.learning.advice.study import Study
from phimdp_jax.learning.racing.race import GIVEN
from phimdp_jax.rules.spelling import label_text
from phimdp_jax.support.errors import InputError

SELDOM = 0.2  # of the steps: if the log varied its action in fewer, an experiment is suggested
NO_REWARDS = Worth("step", None, None, None, None, ())


def cautious_advice(study: Study, has_rewards: bool, departs: bool) -> Advice:
    if study.given and study.given.controller:
        script, source = written(study.given.controller), GIVEN
    elif study.imitation:
        script, source = written(study.guarded(study.imitation.controller)), study.imitation.source
    else:
        raise InputError("agent.proposers: no imitation keeps to the budget and the settings")
    stuck = {} if source == GIVEN else _stuck_in(study, study.choices(Written(script)))
    departures: list[Departure] = []
    if departs:
        for action, (other, steps) in stuck.items() if takes_exceptions(script.rules) else ():
            stay, leave = (label_text(study.spec.actions[x]) for x in (action, other))
            text = with_exception(script, f"since(not did {stay}) >= ~{steps}", leave)
            script = Script.of_text(text, source, warns=False)
        script, departures = departed(study, script)
    choices = study.choices(controller := Written(script))
    warning = _about_sticking([study.spec.actions[action] for action in stuck], departs)
    worth = _worth(study, choices, bool(stuck) and not departures) if has_rewards else NO_REWARDS
    advice = as_rules(study, controller, source, worth)._replace(warning=warning)
    if not departs:
        return advice._replace(is_imitation=True)
    if not departures and study.evaluator.propensities.is_varied.mean() < SELDOM:
        advice = advice._replace(experiment=remarks.experiment_for(study, script))
    return advice._replace(departures=tuple(departures))


def _stuck_in(study: Study, choices: np.ndarray) -> dict[int, tuple[int, int]]:
    """The actions that rules would never leave: what the log takes next, and after how many steps.

    Doing what was done last predicts most steps of any log, and controls nothing.
    """
    did, steps, found = study.record.actions, study.record.steps, {}
    for action in np.unique(choices).tolist():
        after = did[steps][did[steps - 1] == action]
        if len(others := after[after != action]) and (choices[did == action] == action).all():
            found[action] = int(np.bincount(others).argmax()), round(len(after) / len(others))
    return found


def _about_sticking(actions: list[str], has_timer: bool) -> str | None:
    if not actions:
        return None
    then = (
        "A timer ends it, at first as often as the log does"
        if has_timer
        else "The rules never end it"
    )
    return (
        f"What makes the log leave {' or '.join(map(repr, actions))} was not found: it may be "
        f"chance, or in another column. {then}."
    )


def _worth(study: Study, choices: np.ndarray, is_guessed: bool) -> Worth:
    if is_guessed and not study.why_no_estimate:
        return refused(study, "The rules miss some of what the log did.")
    return estimated(study, lambda: study.evaluator.value(choices))
