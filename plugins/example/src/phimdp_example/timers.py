"""A proposer of schedules, such as: do the maintenance every 12 steps."""

import dataclasses
import json
import re
from collections.abc import Iterator

import numpy as np

from phimdp_jax import Evidence, Proposer, setting


@dataclasses.dataclass(frozen=True)
class Timers(Proposer):
    """Proposes one usual action, and another that is taken at a fixed interval."""

    longest: int = setting(40, "The longest interval to try.", ge=2)

    def propose(self, evidence: Evidence, rng: np.random.Generator) -> Iterator[str]:
        labels = [json.dumps(label, ensure_ascii=False) for label in evidence.spec.actions]
        record, steps = evidence.record, evidence.record.steps
        paid = np.bincount(record.actions[steps], record.rewards[steps], len(labels))
        tries = np.bincount(record.actions[steps], minlength=len(labels))
        usual = labels[np.argmax(paid / np.maximum(tries, 1))]
        for best in evidence.best[:1]:  # the neighbours of the best so far come first
            start, wait, end = re.split(r"(?<=>= )(\d+)", best)
            changes = (-int(wait) // 3, int(wait) // 3, -1, 1)
            yield from (f"{start}{max(int(wait) + change, 1)}{end}" for change in changes)
        for wait in rng.permutation(self.longest)[:8] + 1:
            rare = labels[rng.integers(len(labels))]
            rule = f"do {rare} if since(did {rare}) >= {wait} else {usual}"
            yield f"actions {', '.join(labels)}\n{rule}"
