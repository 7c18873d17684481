"""Whether a machine that runs alone has a rival that could beat it.

Until it has, it takes all the steps, as fast as if nothing else were proposed.
"""

import math
from typing import Any

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.usage import replay
from phimdp_jax.core.record import Record, record_of
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning import snapshots, streams
from phimdp_jax.learning.host_seed import HostSeed
from phimdp_jax.learning.racing import pairing, proposing
from phimdp_jax.learning.racing.selector import Trial
from phimdp_jax.learning.state import State, steps_of

FIRST_LOOK, LOOKS_GROWTH = 3_500, 2.7  # in steps: so few looks cost little beside the fits
STRETCHES = 8  # of the steps since the last fit: in one of them the best controller has played
CLEARLY, FEWEST_EPISODES = 3.0, 3  # standard errors; and episodes among the first steps


def is_challenged(host: HostSeed) -> bool:
    is_logged = host.opening == snapshots.FROM_LOG
    return has_rival(host.agent, host.seed, host.now(), host.fitted_at, is_logged)


def has_rival(agent: Fitter, seed: int, state: State, since: int, is_logged: bool = False) -> bool:
    """When a fit is due. The last was at step `since`. The first steps may be a log's."""
    spec, steps, length = state.view.whole, steps_of(state.history), int(state.history.length)
    names = [name for name in pairing.rivals(agent, spec) if agent.proposers[name].waits]
    is_due = names and since >= agent.initial_steps and _looks(length) > _looks(since)
    if not is_due or agent.state_budget is not None:  # a budget asks for a finite machine
        return False
    if not is_logged and _may_trail_random(agent, steps, since):
        return True
    machine = Controller.from_policy(state.view.spec, state.fit.policy)
    before, after = replay(machine, state.view.translated(steps))
    states = np.insert(after, first := np.flatnonzero(steps["first"]), before[first])
    evidence = proposing.evidence_of(agent, spec, record_for(spec, steps), states=states)
    evidence = proposing.remembering(evidence, proposing.screened(agent, names, evidence))
    rng = np.random.default_rng(streams.stream_seed(seed, streams.PERCEPTION, length))
    return bool(proposing.candidates(agent, names, evidence, (), None, rng))


def _looks(steps: int) -> int:
    return 0 if steps < FIRST_LOOK else 1 + int(math.log(steps / FIRST_LOOK, LOOKS_GROWTH))


def _may_trail_random(agent: Fitter, steps: dict[str, Any], since: int) -> bool:
    """Whether the first steps earned more than any recent stretch, and clearly more than most.

    If episodes are so long that those steps say little, it is enough that they are not far behind.
    """
    spans = ((0, agent.initial_steps), (since, len(steps["actions"])))
    ends = (np.linspace(*span, STRETCHES + 1).astype(int) for span in spans)
    trials = [[as_trial(steps, part)[:3] for part in map(slice, x, x[1:])] for x in ends]
    rewards, lengths, episodes = np.transpose(np.array(trials), (2, 0, 1))
    has_episodes = episodes.all() and steps["terminated"].any()
    first, recent = scores = rewards / np.maximum(episodes if has_episodes else lengths, 1)
    error = np.sqrt(scores.var(1, ddof=1).sum() / STRETCHES)
    if episodes[0].sum() < FEWEST_EPISODES and steps["first"][1:].any():
        return bool(first.mean() >= recent.mean() - CLEARLY * error)
    return bool(first.mean() > max(recent.max(), recent.mean() + CLEARLY * error))


def as_trial(steps: dict[str, Any], part: slice) -> Trial:
    rewards = steps["rewards"][part]
    return Trial(float(rewards.sum(dtype=float)), len(rewards), int(steps["first"][part].sum()))


def record_for(spec: Spec, steps: dict[str, Any]) -> Record:
    """From the per-step fields of a `History` on indices."""
    names = ("observations", "next_observations")
    record = record_of(steps | {name: steps[name][:, None].astype(float) for name in names})
    if spec.sensors is None:
        return record
    cells, places = np.unique(record.readings.ravel(), return_inverse=True)
    table = np.array([spec.sensors.readings(int(cell)) for cell in cells])
    return record._replace(readings=table[places])
