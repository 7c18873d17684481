"""A seed behind a perception, as the plain data and the arrays of a saved learner."""

import array
from typing import Any

import numpy as np

from phimdp_jax.controllers import controller_file, senses_file
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.learning.host_seed import Outcome
from phimdp_jax.learning.sensing.race import Entrant, Trial
from phimdp_jax.learning.sensing.stints import EXPLORE, NEW, RETRIAL, SHARED, Stint
from phimdp_jax.learning.snapshots import SensingProgress, check_progress
from phimdp_jax.support.limits import check_range

PLAIN = ("next_fit", "is_in_episode", "is_grid_alone", "owed", "proposed")


def saved(seed: Any) -> SensingProgress:
    """Of a `SensingSeed`."""
    race, stint, readers = seed.race, seed.stint, seed.readers
    plain = {name: getattr(seed, name) for name in PLAIN}
    plain |= {"at_random": race.at_random, "debuts": race.debuts, "per_episode": race.per_episode}
    plain["entrants"] = [*map(_plain_entrant, race.entrants)]
    plain["senses"] = {name: senses_file.plain_senses(r.senses) for name, r in readers.items()}
    plain["stint"] = stint and vars(stint) | {"entrant": _plain_entrant(stint.entrant)}
    # A fit may have dropped the stint's entrant from the race.
    plain["on_trial"] = [k for k, e in enumerate(race.entrants) if stint and e is stint.entrant]
    arrays = seed.recording.record._asdict()
    arrays |= {f"of {name}": np.array(reader.moments) for name, reader in readers.items()}
    return SensingProgress(plain, arrays, {name: r.host.saved() for name, r in readers.items()})


def restore(seed: Any, progress: SensingProgress) -> None:
    """Values are converted or checked here, or damage would show only in some later step."""
    plain, arrays, agents = progress
    seed.recording.restore(record := Record(*(arrays[name] for name in Record._fields)))
    if (
        record.actions.max(initial=0) >= seed.spec.num_actions
        or not np.isfinite(record.rewards).all()
    ):
        raise ValueError("its actions or rewards are out of range")
    vars(seed).update({name: plain[name] for name in PLAIN}, steps=len(record.steps))
    seed.next_fit, seed.owed = int(seed.next_fit), {k: float(v) for k, v in seed.owed.items()}
    seed.readers = {name: seed.readers[name] for name in agents}
    for name, reader in seed.readers.items():
        check_progress(reader.host.spec, agents[name])
        reader.host.restore(agents[name])
        if reader.senses is not None:
            reader.senses = _senses(
                plain["senses"][name], seed.spec, reader.host.spec.num_observations
            )
        reader.moments = array.array("i", moments := arrays[f"of {name}"].tolist())
        if len(moments) != reader.host.steps or not np.isin(moments, record.steps).all():
            raise ValueError(f"the steps of its {name} are not those of its record")
    race = seed.race
    race.at_random, race.per_episode = _trials(plain["at_random"]), plain["per_episode"]
    race.debuts = _trials(plain["debuts"])
    race.entrants = [_entrant(each, seed.spec) for each in plain["entrants"]]
    if stint := plain["stint"]:
        dropped = _entrant(stint["entrant"], seed.spec) if stint["entrant"] else None
        entrant = next((race.entrants[k] for k in plain["on_trial"]), dropped)
        if stint["kind"] not in ((NEW, RETRIAL, EXPLORE) if entrant else (SHARED, *agents)):
            raise ValueError(f"nobody can play its stint of the kind {stint['kind']!r}")
        for name in ("first", "steps", "episodes"):
            check_range(f"the stint's {name}", stint[name], 0, len(record.actions))
        rest = {"reward": float(stint["reward"]), "is_obeyed": bool(stint["is_obeyed"])}
        seed.stint = Stint(**stint | rest | {"entrant": entrant})


def _senses(plain: Any, spec: Any, symbols: int) -> Senses:
    senses: Any = senses_file.senses_of(plain)
    senses_file.check_senses(senses, len(spec.sensors.fields), spec.num_actions, symbols)
    return senses


def _plain_entrant(entrant: Entrant | None) -> dict[str, Any] | None:
    if entrant is None:
        return None
    controller, *about = entrant.outcome
    outcome = [controller_file.to_document(controller), *about]
    return vars(entrant) | {"outcome": outcome, "reflex": senses_file.plain_senses(entrant.reflex)}


def _entrant(plain: dict[str, Any], spec: Spec) -> Entrant:
    document, *about = plain["outcome"]
    outcome = Outcome(Controller(**vars(controller_file.from_document(document))), *about)
    trials = (_trials(plain[name]) for name in ("trials", "inherited"))
    reflex = None if plain["reflex"] is None else _senses(plain["reflex"], spec, spec.num_actions)
    return Entrant(outcome, str(plain["maker"]), reflex, *trials)


def _trials(rows: list[Any]) -> list[Trial]:
    return [Trial(float(reward), int(steps), int(episodes)) for reward, steps, episodes in rows]
