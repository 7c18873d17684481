"""The log's evidence for each line of some rules, and the experiment that would tell more."""

from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers import replaying
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.wording import counted
from phimdp_jax.evaluation.td_value import Uncovered
from phimdp_jax.evaluation.worth import Z
from phimdp_jax.learning.advice.departures import Baseline
from phimdp_jax.learning.advice.notes import without_notes
from phimdp_jax.learning.advice.study import Study
from phimdp_jax.rules.printer import text_of

MOST_RIVALS = 8  # with more actions, all the others count as one rival
NEAR = 0.05  # of the steps, on each side of a threshold: where an experiment would cost least


class LineEvidence(NamedTuple):
    line: int  # of the text
    steps: int  # of the log, in which it applies
    tried: int  # those in which the log took its action
    is_shown: bool  # its action beat each other one that was tried often enough to say

    def note(self, has_rewards: bool) -> str:
        verdict = "not " * (not self.is_shown) + "shown to be best; "
        verdict = verdict if self.steps > self.tried else "no other action tried; "
        return verdict * has_rewards + f"tried in {self.tried:,} of {counted(self.steps, 'step')}"


def evidence_by_line(study: Study, script: Script, has_rewards: bool) -> list[LineEvidence]:
    bound, record = study.in_own_terms(script)
    before, actions = study.record.steps - 1, study.steps.actions
    choices, baseline = replaying.choices_over(bound, record), None
    agrees = choices[before] == actions
    if has_rewards and study.evaluator.propensities.is_varied.any():
        try:
            baseline = Baseline(study.evaluator, choices)
        except Uncovered:
            baseline = None
    kinds = actions * (study.spec.num_actions <= MOST_RIVALS)

    def is_shown(rows: np.ndarray) -> bool:
        rivals = (rows & ~agrees & (kinds == kind) for kind in np.unique(kinds))
        found = [baseline.contrast(rows & agrees, rival, Z) for rival in rivals] if baseline else []
        verdicts = [verdict for evidence, verdict in found if np.isfinite(evidence.error)]
        return bool(verdicts) and all(verdicts)

    at_work = {line: x[before] for line, x in replaying.lines_at_work(script.rules, record).items()}
    return [
        LineEvidence(line, int(rows.sum()), int((rows & agrees).sum()), is_shown(rows))
        for line, rows in sorted(at_work.items())
    ]


def with_notes(script: Script, evidence: list[LineEvidence], has_rewards: bool) -> Script:
    """They replace those of an earlier fit."""
    lines = without_notes(script.text).split("\n")
    for each in evidence:
        lines[each.line - 1] += f"  # {each.note(has_rewards)}"
    return Script.of_text("\n".join(lines), "the rules", warns=False)


def experiment_for(study: Study, script: Script) -> str:
    """Around the threshold of the most finely measured quantity."""
    other = "the other action" if study.spec.num_actions == 2 else "another action"
    advice, places = f"take {other}, at random, in 5% of the steps", []
    compared = replaying.comparisons_in(script.rules).items()
    for (quantity, thresholds), values in zip(compared, study.quantities(script).T, strict=True):
        if thresholds and len(known := np.sort(values[np.isfinite(values)])):
            at, reach = np.searchsorted(known, thresholds[0]), int(NEAR * len(known)) + 1
            low, high = known[np.clip([at - reach, at + reach], 0, len(known) - 1)]
            where = f" where {low:.4g} <= {text_of(quantity, 6)} <= {high:.4g}"
            places.append((len(np.unique(known)), where))
    return advice + max(places, default=(0, ""))[1]
