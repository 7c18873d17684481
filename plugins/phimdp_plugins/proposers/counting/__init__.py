"""The proposers of memory that counts: totals and timers, and a record for each action."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.counting.answers import answers
from phimdp_plugins.proposers.counting.columns import Sample
from phimdp_plugins.proposers.counting.scoring import scores
from phimdp_plugins.proposers.counting.screening import memories_that_pay

__all__ = ["Counters", "Scores"]

FEWEST_STEPS = 500  # with fewer, nothing can be told from chance


@dataclasses.dataclass(frozen=True)
class Counters(phi.Proposer):
    """Finds the totals, timers and earlier readings that matter, and rules that test them."""

    waits = sets_numbers = True
    growth = 1.4  # a call takes about a second

    max_fields: int = phi.setting(10, "The most fields whose memories are searched.", ge=1, le=64)
    max_memories: int = phi.setting(3, "The most memories that it offers.", ge=1, le=8)

    def screen(self, evidence: phi.Evidence) -> Sequence[str]:
        if not _applies(evidence):
            return ()
        return memories_that_pay(Sample(evidence, self.max_fields), self.max_memories)

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[str]:
        if not _applies(evidence) or evidence.spec.takes_only_numbers:
            return
        yield from answers(evidence, self.max_fields)
        if evidence.memories:
            from phimdp_plugins.proposers.counting.thresholds import thresholds  # slow to import

            yield from thresholds(evidence, self.max_fields, rng)


@dataclasses.dataclass(frozen=True)
class Scores(phi.Proposer):
    """One score for all actions, from each action's own tallies and readings."""

    waits = True
    growth = 1.4

    max_terms: int = phi.setting(4, "The most terms that predict the reward.", ge=1, le=8)

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[str]:
        if _applies(evidence):
            yield from scores(evidence, self.max_terms)


def _applies(evidence: phi.Evidence) -> bool:
    """A user who has fixed the bins, or limited the tests, wants no other use of the readings."""
    spec, sensors = evidence.spec, evidence.spec.sensors
    is_binned = sensors is not None and sensors.is_fixed and not sensors.is_exact
    has_choice = spec.num_actions > 1 or spec.takes_only_numbers
    is_free = evidence.most_tests is None and not is_binned
    return is_free and has_choice and len(evidence.record.steps) >= FEWEST_STEPS
