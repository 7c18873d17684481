"""Turns a seed that has run alone into a race, once its machine has a rival."""

from typing import Any

from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning import snapshots
from phimdp_jax.learning.host_seed import HostSeed
from phimdp_jax.learning.racing import pairing, waiting
from phimdp_jax.learning.racing.race import GRID
from phimdp_jax.learning.racing.seed import RacingSeed


def seed_for(agent: Fitter, spec: Spec, seed: int, capacity: int, saved: Any = None) -> Any:
    """Of the kind that can take up what was `saved`, if anything was."""
    races = pairing.races(agent, spec) or isinstance(saved, snapshots.RaceProgress)
    return (RacingSeed if races else HostSeed)(agent, spec, seed, capacity)


def fitted(core: Any) -> Any:
    """A seed after any fit that is due, or else the race that has taken its place."""
    if isinstance(core, HostSeed) and core.steps >= core.next_fit and waiting.is_challenged(core):
        return race_from(core.agent, core.spec, core.seed, core.capacity, core.saved())
    core.fit_if_due()
    return core


def race_from(
    agent: Fitter, spec: Spec, seed: int, capacity: int, past: snapshots.Progress
) -> RacingSeed:
    """Its machine keeps the steps, and fits them afresh."""
    racing, record = RacingSeed(agent, spec, seed, capacity), waiting.record_for(spec, past.steps)
    racing.recording.restore(record, None)
    racing.steps, racing.is_in_episode = len(record.steps), past.observation is not None
    machine = racing.machines[GRID]
    machine.host.restore(past._replace(fitted_at=0, fit={}))
    machine.moments.extend(record.steps.tolist())
    machine.catch_up(record)
    if past.opening != snapshots.FROM_LOG:
        racing.race.at_random.append(waiting.as_trial(past.steps, slice(agent.initial_steps)))
    racing.fit_if_due(has_rival=True)
    return racing
