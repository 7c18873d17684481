"""The proposer of ΦMDP itself: the agent's automata, on the symbols that are worth reading."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers import grids

__all__ = ["Machines"]


@dataclasses.dataclass(frozen=True)
class Machines(phi.Proposer):
    """The agent's automata, on the perception's symbols and on the problem's own observations."""

    refits = True

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[phi.Refit]:
        perception, record, whole = evidence.perception, evidence.record, phi.Refit(None)
        # A grid that has too many cells at first is not taken up later.
        is_first = not evidence.best and grids.has_exact_grid(evidence)
        repeats = is_first and grids.observations_repeat(record)
        if reads_grid := perception is None or repeats or whole in evidence.best:
            yield whole
        if perception is not None and not (reads_grid and grids.needs_no_tests(evidence)):
            last = next((each.senses for each in evidence.best if each.senses), None)
            most = grids.most_tests(evidence)
            yield phi.Refit(perception.senses(evidence.spec, record, last, most, rng))
