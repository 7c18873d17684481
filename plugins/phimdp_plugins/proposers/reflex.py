"""The proposer of trees of tests that name the action."""

import dataclasses
from collections.abc import Sequence

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.grids import most_tests, needs_no_tests

__all__ = ["Reflex"]


@dataclasses.dataclass(frozen=True)
class Reflex(phi.Proposer):
    """The perception's reflexes: small trees of tests that choose the action, with no states."""

    needs_perception = True

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Sequence[phi.Senses]:
        if evidence.perception is None or needs_no_tests(evidence):
            return ()
        about = (evidence.spec, evidence.record, evidence.best, most_tests(evidence))
        return evidence.perception.reflexes(*about, rng)
