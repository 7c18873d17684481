"""The proposer of random play and of constant actions, which any other controller has to beat."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.digits import shortest

__all__ = ["Blind"]

CONSTANTS = 3  # in a call: each costs a trial


@dataclasses.dataclass(frozen=True)
class Blind(phi.Proposer):
    """Random play, and the constant actions that have paid most."""

    waits = sets_numbers = True
    growth = 2.0  # they change little

    def propose(self, evidence: phi.Evidence, rng: np.random.Generator) -> Iterator[str]:
        if evidence.in_race and len(evidence.record.steps):
            lines = _numbers if evidence.spec.takes_only_numbers else _choices
            yield from (evidence.rules([line]) for line in lines(evidence))


def _choices(evidence: phi.Evidence) -> Iterator[str]:
    labels, (_, actions, rewards, _) = evidence.spec.actions, evidence.record
    steps = evidence.record.steps
    tries = np.bincount(actions[steps], minlength=len(labels))
    paid = np.bincount(actions[steps], rewards[steps], len(labels)) / np.maximum(tries, 1)
    yield "do best random()"
    # What pays at once may not pay for long, so the action that the learners favour comes too.
    ranked = [tries.argmax(), *np.argsort(np.where(tries, -paid, np.inf), kind="stable")]
    yield from (f"do {evidence.quoted(labels[at])}" for at in [*dict.fromkeys(ranked)][:CONSTANTS])


def _numbers(evidence: phi.Evidence) -> Iterator[str]:
    assert evidence.outputs is not None
    steps, outputs = evidence.record.steps, evidence.spec.outputs
    rewards, names = evidence.record.rewards[steps], [evidence.quoted(x.name) for x in outputs]
    usual = evidence.outputs[steps[rewards >= np.median(rewards)]].mean(0)
    constants = [*map(shortest, usual, [(to.high - to.low) / 100 for to in outputs])]
    draws = [f"{to.low:g} + {to.high - to.low:g} * random()" for to in outputs]
    for values in (constants, draws):
        yield "do " + ", ".join(f"{name} = {x}" for name, x in zip(names, values, strict=True))
