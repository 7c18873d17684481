"""A seed whose controllers race, as the plain data and the arrays of a saved learner."""

import array
from typing import Any

import numpy as np

from phimdp_jax.controllers import controller_file, senses_file
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.learning.host_seed import Outcome
from phimdp_jax.learning.racing.entering import offered
from phimdp_jax.learning.racing.proposing import written
from phimdp_jax.learning.racing.race import EXPLORE, GRID, NEW, RANDOM, RETRIAL, TUNE
from phimdp_jax.learning.racing.selector import Candidate, Selector, Trial
from phimdp_jax.learning.racing.tuner import Tuner
from phimdp_jax.learning.racing.turns import Turn
from phimdp_jax.learning.snapshots import RaceProgress, check_progress
from phimdp_jax.support.limits import check_range

PLAIN = ("next_fit", "is_in_episode", "proposed")
BY_SOURCE = {"model_choices": str, "asked_at": int, "memories": list}
# What version 2 called them. In place of the active machines, it said if the grid was alone.
RENAMED = {"entrants": "candidates", "entrant": "candidate", "stint": "turn", "maker": "source"}
RENAMED |= {"debuts": "first_trials", "reflex": "proposal"}


def saved(seed: Any) -> RaceProgress:
    """Of a `RacingSeed`."""
    race, turn, machines = seed.race, seed.turn, seed.machines
    plain = {name: getattr(seed, name) for name in PLAIN} | vars(race.selector)
    plain |= {"at_random": race.at_random, "owed": race.owed, "active": seed.active}
    plain["candidates"] = [*map(_plain, race.candidates)]
    plain["senses"] = {name: senses_file.plain_senses(x.senses) for name, x in machines.items()}
    plain["progress"] = {name: machine.host.progress for name, machine in machines.items()}
    plain["turn"] = turn and vars(turn) | {"candidate": turn.candidate and _plain(turn.candidate)}
    # A fit may have dropped the turn's candidate from the race.
    plain["on_trial"] = [k for k, x in enumerate(race.candidates) if turn and x is turn.candidate]
    plain |= {"tuner": race.tuner and race.tuner.saved(), "generations": race.generations}
    plain |= {name: getattr(race, name) for name in BY_SOURCE}
    arrays = seed.recording.record._asdict()
    arrays |= {} if seed.recording.outputs is None else {"outputs": seed.recording.outputs}
    arrays |= {f"of {name}": np.array(machine.moments) for name, machine in machines.items()}
    return RaceProgress(plain, arrays, {name: x.host.saved() for name, x in machines.items()})


def restore(seed: Any, progress: RaceProgress) -> None:
    """Values are converted or checked here, or damage would show only in some later step."""
    plain, (_, arrays, agents), race = _renamed(progress.plain), progress, seed.race
    record = Record(*(arrays[name] for name in Record._fields))
    seed.recording.restore(record, arrays.get("outputs"))
    if (record.actions >= seed.spec.num_actions).any() or not np.isfinite(record.rewards).all():
        raise ValueError("its actions or rewards are out of range")
    vars(seed).update({name: plain[name] for name in PLAIN}, steps=len(record.steps))
    seed.next_fit, race.owed = int(seed.next_fit), {k: float(v) for k, v in plain["owed"].items()}
    seed.machines = {name: seed.machines[name] for name in agents}
    active = plain["active"] if "active" in plain else [GRID] if plain["is_grid_alone"] else agents
    for name, machine in seed.machines.items():
        check_progress(machine.host.spec, agents[name])
        machine.host.progress = float(plain.get("progress", {}).get(name, 1))
        machine.host.restore(agents[name])
        if machine.senses is not None:
            symbols = machine.host.spec.num_observations
            machine.senses = _senses(plain["senses"][name], seed.spec, symbols)
        machine.moments = array.array("i", moments := arrays[f"of {name}"].tolist())
        machine.is_active = name in active
        if len(moments) != machine.host.steps or not np.isin(moments, record.steps).all():
            raise ValueError(f"the steps of its {name} are not those of its record")
    race.at_random, specs = _trials(plain["at_random"]), (seed.spec, offered(seed, latest=1)[0])
    race.tuner = Tuner.restored(plain["tuner"]) if plain.get("tuner") else None
    race.generations = int(plain.get("generations", 0))
    for name, kind in BY_SOURCE.items():
        setattr(race, name, {source: kind(x) for source, x in plain.get(name, {}).items()})
    race.selector = Selector(bool(plain["per_episode"]), _trials(plain["first_trials"]))
    race.candidates = [_candidate(each, *specs) for each in plain["candidates"]]
    if turn := plain["turn"] and _renamed(plain["turn"]):
        dropped = _candidate(turn["candidate"], *specs) if turn["candidate"] else None
        candidate = next((race.candidates[k] for k in plain["on_trial"]), dropped)
        if turn["kind"] not in ((NEW, RETRIAL, EXPLORE, TUNE) if candidate else (RANDOM, *agents)):
            raise ValueError(f"nobody can play its turn of the kind {turn['kind']!r}")
        for name in ("first", "steps", "episodes"):
            check_range(f"the turn's {name}", turn[name], 0, len(record.actions))
        turn |= {"reward": float(turn["reward"]), "is_obeyed": bool(turn["is_obeyed"])}
        turn["candidate"] = candidate
        seed.turn = Turn(**turn)


def _renamed(plain: dict[str, Any]) -> dict[str, Any]:
    return {RENAMED.get(key, key): value for key, value in plain.items()}


def _senses(plain: Any, spec: Any, symbols: int) -> Senses:
    senses: Any = senses_file.senses_of(plain)
    senses_file.check_senses(senses, len(spec.sensors.fields), spec.num_actions, symbols)
    return senses


def _plain(candidate: Candidate) -> dict[str, Any]:
    (controller, *about), proposal = candidate.outcome, candidate.proposal
    script = script_of(controller)
    plain = {name: getattr(candidate, name) for name in ("source", "trials", "inherited", "wanted")}
    plain["outcome"] = [script.text if script else controller_file.to_document(controller), *about]
    is_text = isinstance(proposal, str)
    return plain | {"proposal": proposal if is_text else senses_file.plain_senses(proposal)}


def _candidate(stored: dict[str, Any], spec: Spec, offered: Spec) -> Candidate:
    (document, *about), proposal = (plain := _renamed(stored))["outcome"], plain["proposal"]
    if isinstance(document, str):
        controller = written(document, spec)
    else:
        controller = Controller(**vars(controller_file.from_document(document)))
    if not isinstance(proposal, str | None):
        proposal = _senses(proposal, offered, spec.num_actions)
    trials = (_trials(plain["trials"]), _trials(plain["inherited"]), int(plain.get("wanted", 1)))
    return Candidate(Outcome(controller, *about), str(plain["source"]), proposal, *trials)


def _trials(rows: list[Any]) -> list[Trial]:
    types = (float, int, int, int, float)
    return [Trial(*(kind(x) for kind, x in zip(types, row, strict=False))) for row in rows]
