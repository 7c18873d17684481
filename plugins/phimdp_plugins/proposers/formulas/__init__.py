"""The proposer of short formulas, which it tunes in a model of the history."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.grids import needs_no_tests

__all__ = ["Formulas"]

MANY_ACTIONS = 8  # from so many, a score for each would not fit on a screen


@dataclasses.dataclass(frozen=True)
class Formulas(phi.Proposer):
    """A clipped sum of terms for each output, or a score for each action, in one or two regions."""

    needs_perception = sets_numbers = has_model = True
    growth = 1.7  # a call takes seconds, and a model changes little with less

    max_fields: int = phi.setting(12, "The most fields that it models and reads.", ge=1, le=64)
    max_terms: int = phi.setting(20, "The most terms in all the sums together.", ge=1, le=60)
    generations: int = phi.setting(30, "Of each search in the model; more as data grows.", ge=1)

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[str]:
        spec = evidence.spec
        # What a model promises is no evidence, and a log has no trials to check it.
        if spec.logged or not (fitting := self._fitting(evidence)):
            return
        from phimdp_plugins.proposers.formulas.search import formulas  # slow to import

        yield from formulas(fitting, self.max_fields, self.max_terms, self.generations, rng)

    def _fitting(self, evidence: phi.Evidence) -> phi.Evidence | None:
        """The evidence in the terms of a formula, or None where other proposers do better."""
        spec = evidence.spec
        if spec.takes_only_numbers:
            return evidence
        if spec.sensors is None or evidence.most_tests is not None or spec.num_actions < 2:
            return None
        if spec.num_actions >= MANY_ACTIONS:
            return evidence.as_quantity()
        gauges = sum(not field.labels for field in spec.sensors.fields)
        return evidence if 0 < gauges <= self.max_fields and not needs_no_tests(evidence) else None
