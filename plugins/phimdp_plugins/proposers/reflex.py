"""The proposer of trees of tests that name the action."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.grids import most_tests, needs_no_tests

__all__ = ["Reflex"]

MOST_FIELDS = 8  # as the stock perception screens


@dataclasses.dataclass(frozen=True)
class Reflex(phi.Proposer):
    """The perception's reflexes: small trees of tests that choose the action, with no states."""

    needs_perception = True

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[Any]:
        if evidence.perception is None or needs_no_tests(evidence):
            return
        if evidence.spec.logged:
            yield from _paying_at_once(evidence, rng)
        about = (evidence.spec, evidence.record, evidence.best, most_tests(evidence))
        yield from evidence.perception.reflexes(*about, rng)


def _paying_at_once(evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[str]:
    """Imitations of the steps that paid well, since no trials will mend a log's thresholds."""
    from phimdp_plugins.proposers.imitation.search import imitations  # slow to import

    steps, rewards = evidence.record.steps, evidence.record.rewards[evidence.record.steps]
    return imitations(evidence, steps[rewards > rewards.mean()], MOST_FIELDS, rng, remembers=False)
