"""Changes rules one at a time, where the log tried another action and shows it to be better.

This is one step of policy improvement that keeps to the log. Each action is judged by what followed
it while the log went on by the starting rules, since those are the only ones that it has followed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.replaying import choices_over
from phimdp_jax.controllers.script import Script
from phimdp_jax.evaluation.contrasts import Contrast, contrast
from phimdp_jax.evaluation.td_value import OffPolicyEvaluator, is_supported
from phimdp_jax.evaluation.worth import Z
from phimdp_jax.learning.advice.exceptions import exceptions_to
from phimdp_jax.learning.advice.line_searches import Point, line_searches
from phimdp_jax.learning.advice.study import Study

MOST_MOVES, MOST_UNVALUED, MOST_EXCEPTIONS = 4, 2, 2  # two, for both ends of a band
REACH, BEYOND = 3.5, 0.15  # times the furthest move that can be valued; and a share of the tries
SHOWN = 3.5  # standard errors: of some dozens of changes, luck passes this in 1 log of 100
TRACES = (0.95, 0.8)  # λ: the first leans little on the fitted values, and the second is sharper
LENIENCE = 0.75  # standard errors, by which the first may fall short of the second's test
REFUTING = 5.0  # the leverage up to which the fine basis may speak against a change
FEWEST_BEYOND = 3  # tries of the new action in each further stretch that a number moves across
UNTRIED = 0.05  # of the steps that a change affects: so many may lie where nothing else was tried


class Departure(NamedTuple):
    was: str  # the line; empty if it is new
    now: str
    steps: int  # of the log, in which the action changes
    evidence: Contrast  # of the new action over the old


class Move(NamedTuple):
    lead: float  # summed over the steps that it changes
    is_valued: bool  # the log covers the changed rules as a whole
    point: Point


class Baseline:
    """What the log says of actions, if rules that take these `choices` [M] then go on."""

    def __init__(self, evaluator: OffPolicyEvaluator, choices: np.ndarray) -> None:
        self.evaluator, solution = evaluator, evaluator.solve(choices)
        self.advantages = [evaluator.advantages(choices, solution, trace) for trace in TRACES]

    def contrast(self, one: np.ndarray, other: np.ndarray, shown: float) -> tuple[Contrast, bool]:
        """Of the steps `one` over `other` [N] bool, and whether both traces show a lead."""
        long, short = (contrast(x, self.evaluator.weights, one, other) for x in self.advantages)
        return long, long.score > max(shown - LENIENCE, Z) and short.score > shown

    def is_tried(self, new: np.ndarray, old: np.ndarray) -> bool:
        differs = (new != old)[self.evaluator.before]
        return bool(self.evaluator.untried(new)[differs].sum() <= UNTRIED * differs.sum())

    def evidence(self, new: np.ndarray, old: np.ndarray, shown: float = SHOWN) -> Contrast | None:
        """If it shows the new choices to be better than the old."""
        before, actions = self.evaluator.before, self.evaluator.log.actions
        differs = (new != old)[before]
        found, is_shown = self.contrast(
            differs & (actions == new[before]), differs & (actions == old[before]), shown
        )
        return found if is_shown else None

    def value(self, choices: np.ndarray) -> tuple[float, float]:
        """What they would earn, and its standard error; NaN if the log does not cover that."""
        found = self.evaluator.solve(choices, is_smooth=True)
        return found[:2] if is_supported(found.weights) else (np.nan, np.nan)

    def pays(self, new: np.ndarray, old: np.ndarray) -> bool:
        return bool(np.subtract(*self.value(new)) > self.evaluator.solve(old, is_smooth=True).rate)

    def rises(self, new: np.ndarray, old: np.ndarray) -> bool:
        """Clearly, by the fine basis."""
        one, other = (self.evaluator.solve(choices) for choices in (new, old))
        return one.rate - Z * one.error > other.rate and is_supported(one.weights, REFUTING)

    def is_refuted(self, new: np.ndarray, old: np.ndarray) -> bool:
        one, other = (self.evaluator.solve(choices) for choices in (new, old))
        return one.rate < other.rate and all(
            is_supported(x.weights, REFUTING) for x in (one, other)
        )


def departed(study: Study, script: Script) -> tuple[Script, list[Departure]]:
    """Numbers move first, each at most once, and then lines are added."""
    evaluator, departures, moves = study.evaluator, list[Departure](), list[Move]()
    choices = choices_over(*study.in_own_terms(script))
    is_followed = (choices[evaluator.before] == study.steps.actions).any()
    if not (is_followed and evaluator.propensities.is_varied.any()):
        return script, departures
    baseline = Baseline(evaluator, choices)

    def adopts(text: str, is_exception: bool) -> bool:
        nonlocal script, choices
        changed = Script.of_text(text, "the changed rules", warns=False)
        new = choices_over(*study.in_own_terms(changed))
        evidence = baseline.evidence(
            new, choices, SHOWN + is_exception
        )  # of far more that were sought
        if not (evidence and baseline.is_tried(new, choices)):
            return False
        if is_exception and (baseline.is_refuted(new, choices) or not baseline.pays(new, choices)):
            return False
        steps = int((new != choices)[evaluator.before].sum())
        departures.append(Departure(*_changed_line(script.text, text), steps, evidence))
        script, choices = changed, new
        return True

    while len(moves) < MOST_MOVES and sum(not move.is_valued for move in moves) < MOST_UNVALUED:
        rays = line_searches(study, script, {move.point.number for move in moves})
        found = filter(None, (_move(baseline, ray, choices) for ray in rays))
        best = max(found, key=lambda move: move.lead, default=None)
        if best is None or not adopts(best.point.text(), is_exception=False):
            break
        moves.append(best)
    for _ in range(MOST_EXCEPTIONS):
        texts = exceptions_to(study, script, choices, baseline.advantages[1])
        if not any(adopts(text, is_exception=True) for text in texts):
            break
    return script, departures


def _move(baseline: Baseline, ray: list[Point], old: np.ndarray) -> Move | None:
    """A move pays until it is as far past the best as it began short, so points are valued whole.

    If the values still rise where the log gets too thin to give them, it may go a few times as far.
    It then ends while many of the tries still lie beyond it, and not in the log's tail.
    """
    if not (shown := [*_shown_points(baseline, ray, old)]):
        return None
    rates, errors = np.array([baseline.value(point.choices) for point, _ in shown]).T
    if not (edge := int(np.argmin(np.append(np.isfinite(rates), False)))):
        return None
    best = int(np.argmax((rates - errors)[:edge]))
    has_peaked = (rates + errors < rates[best] - errors[best])[best:].any()
    most_tries, furthest = (1 - BEYOND) * shown[-1][1].tries, REACH * shown[edge - 1][0].distance
    further = [x for x in shown[edge:] if x[1].tries <= most_tries and x[0].distance <= furthest]
    is_valued = has_peaked or not further or not baseline.rises(shown[edge - 1][0].choices, old)
    point, evidence = shown[best] if is_valued else further[-1]
    if baseline.is_refuted(point.choices, old) or (
        is_valued and not baseline.pays(point.choices, old)
    ):
        return None
    return Move(evidence.lead * np.count_nonzero(point.choices != old), is_valued, point)


def _shown_points(
    baseline: Baseline, ray: list[Point], old: np.ndarray
) -> Iterator[tuple[Point, Contrast]]:
    """A number moves only as far as the log has tried the action that it then leads to."""
    before, actions, last = baseline.evaluator.before, baseline.evaluator.log.actions, old
    for point in ray:
        is_new = (point.choices != last)[before]
        if np.count_nonzero(is_new & (point.choices[before] == actions)) < FEWEST_BEYOND:
            continue
        if not baseline.is_tried(point.choices, last):
            return
        if evidence := baseline.evidence(last := point.choices, old):
            yield point, evidence


def _changed_line(old: str, new: str) -> tuple[str, str]:
    olds, news = old.split("\n"), new.split("\n")
    was, now = next((a, b) for a, b in zip(olds, news, strict=False) if a != b)
    return was.strip() * (len(olds) == len(news)), now.strip()
