"""Brings new candidates into the race of a `RacingSeed`: from its proposers and its tuner."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.core.record import Record
from phimdp_jax.core.spec import Spec
from phimdp_jax.learning.racing import pairing, proposing
from phimdp_jax.learning.racing.selector import Candidate, Trial
from phimdp_jax.learning.racing.tuner import Tuner
from phimdp_jax.learning.schedule import slowed
from phimdp_jax.learning.tuning.scales import PROBE


def hold_round(seed: Any, is_open: bool) -> None:
    """Ask the proposers that are due. Those that wait are asked only if the race `is_open`."""
    race, names = seed.race, pairing.rivals(seed.agent, seed.spec)
    names = [name for name in names if is_open or not seed.agent.proposers[name].waits]
    due = [name for name in names if _is_due(seed, name)]
    race.asked_at |= dict.fromkeys(due, seed.steps)
    found, resting = proposed(seed, due) if due else [], {*names} - {*due}
    for each in reversed(found):
        if seed.agent.proposers[each.source].has_model and isinstance(each.proposal, str):
            race.model_choices[each.source] = each.proposal
    race.enter(found, seed.turn.candidate if seed.turn else None, resting)
    if race.tuner is None:
        _choose_what_to_tune(seed)


def proposed(seed: Any, names: Sequence[str]) -> list[Candidate]:
    (spec, record, outputs), agent, race = offered(seed), seed.agent, seed.race
    evidence = proposing.evidence_of(agent, spec, record, outputs=outputs)
    race.memories |= proposing.screened(agent, names, evidence)
    evidence, ranked = proposing.remembering(evidence, race.memories), race.standing().candidates
    return proposing.candidates(agent, names, evidence, ranked, seed.given, seed.rng())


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


def _is_due(seed: Any, name: str) -> bool:
    growth = slowed(seed.agent.proposers[name].growth, seed.race.progress(name))
    return seed.steps >= growth * seed.race.asked_at.get(name, 0)
