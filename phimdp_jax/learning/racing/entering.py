"""Brings new candidates into the race of a `RacingSeed`: from its proposers and its tuner."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.core.record import Record
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.proposer import Proposer
from phimdp_jax.learning.racing import pairing, proposing
from phimdp_jax.learning.racing.selector import Candidate, Trial
from phimdp_jax.learning.racing.tuner import Tuner
from phimdp_jax.learning.tuning.scales import PROBE


def hold_round(seed: Any) -> None:
    """Ask the proposers that are due."""
    race, names = seed.race, pairing.rivals(seed.agent, seed.spec)
    resting = [name for name in names if _rests(seed, name)]
    found = proposed(seed, [name for name in names if name not in resting])
    for each in reversed(found):
        if seed.agent.proposers[each.source].has_model and isinstance(each.proposal, str):
            race.backed[each.source] = each.proposal
    race.enter(found, seed.turn.candidate if seed.turn else None, resting)
    if race.tuner is None:
        _choose_what_to_tune(seed)


def proposed(seed: Any, names: Sequence[str]) -> list[Candidate]:
    (spec, record, outputs), ranked = offered(seed), seed.race.standing().candidates
    about = (ranked, seed.given, seed.rng(), outputs)
    return proposing.candidates(seed.agent, names, spec, record, *about)


def offered(seed: Any, latest: int = 0) -> tuple[Spec, Record, np.ndarray | None]:
    """What the proposers of candidates get: all the moments, or the `latest` so many."""
    spec, part = proposing.as_offered(seed.spec, seed.machines), slice(-latest, None)
    record, outputs = seed.recording.record.take(part), seed.recording.outputs
    outputs = None if outputs is None else outputs[part]
    if seed.given is not None:
        spec, record = seed.given.offering(spec, record, outputs)
    return spec, record, outputs


def written(seed: Any, text: str, source: str) -> Candidate:
    return proposing.candidate_of(text, source, offered(seed, latest=1)[0], None, seed.given)


def tell_tuner(seed: Any, trial: Trial) -> None:
    race = seed.race
    if race.tuner and (mean := race.tuner.record(trial, race.selector.per_episode)):
        race.enter_tuned(written(seed, mean, race.tuner.source))
        _choose_what_to_tune(seed)


def _choose_what_to_tune(seed: Any) -> None:
    if (best := seed.race.tunable()) and Tuner.is_due(best, seed.race.tuner, seed.steps):
        chance = int(seed.rng().integers(2**31))
        seed.race.tuner = Tuner.of(best, *offered(seed, latest=PROBE), chance, seed.steps)


def _rests(seed: Any, name: str) -> bool:
    """Whether the proposer has been asked, and the history has not grown enough since."""
    steps, growth = seed.steps, seed.agent.proposers[name].growth
    now, before = (int(math.log(x, growth)) for x in (steps, steps / Proposer.growth))
    return growth > Proposer.growth and now == before and seed.race.latest(name) is not None
