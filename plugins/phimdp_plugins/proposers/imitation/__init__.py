"""The proposer that recovers an operator's rule from a log."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.imitation.regression import regressions

__all__ = ["Imitation"]


@dataclasses.dataclass(frozen=True)
class Imitation(phi.Proposer):
    """Short rules that predict a log's actions, from readings, sums, trends, timers and totals."""

    imitates = sets_numbers = True
    max_fields: int = phi.setting(8, "The most fields whose memories are searched.", ge=1, le=64)

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[str]:
        if evidence.outputs is not None:
            return regressions(evidence, self.max_fields)
        # Imported here, since scikit-learn takes a second that other problems need not wait.
        from phimdp_plugins.proposers.imitation.search import imitations

        return imitations(evidence, evidence.record.steps, self.max_fields, rng)
