"""Runs whole seeds on the host, each in one process: in a race, or from a log."""

import functools
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.usage import with_own_play
from phimdp_jax.core.history import round_capacity
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation.gain import exact_values
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.interfaces.environment import Environment, Simulator
from phimdp_jax.learning import snapshots, streams
from phimdp_jax.learning.host_seed import REFITTED
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.leads import lead_over, played
from phimdp_jax.learning.logged_start import feed
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.racing import joining
from phimdp_jax.learning.racing.pairing import perceives, takes_readings
from phimdp_jax.learning.racing.race import GIVEN
from phimdp_jax.learning.racing.seed import RacingSeed
from phimdp_jax.learning.results import DIGITS, Row, SeedResult
from phimdp_jax.learning.resuming import Saving
from phimdp_jax.learning.sample_episode import with_episode
from phimdp_jax.logs.log_steps import Log

SAVING_SHARE = 0.05  # of the time at most, since each file holds all the steps so far


class Past(NamedTuple):
    """Of a seed that has left its batch, to race."""

    rows: list[Row]
    steps: dict[str, np.ndarray]  # the per-step fields of its `History`


class Job(NamedTuple):
    """What all the seeds of a run share."""

    agent: Fitter
    checkpoints: Sequence[int]
    keep_history: bool
    log: Log | None = None  # the first steps, from `logged_start.read_for`
    saving: Saving | None = None
    pasts: Mapping[int, Past] = {}  # by seed


def run_seed(env: Environment, job: Job, seed: int) -> Iterator[SeedResult]:
    """Yields the result so far at each checkpoint."""
    (agent, checkpoints, keep_history, _, saving, pasts), spec = job, env.spec
    is_raw = takes_readings(agent, spec)
    result = SeedResult(seed, [*pasts[seed].rows] if pasts else [])
    capacity, next_save = round_capacity(checkpoints[-1]), 0.0
    learner = _learner(job, spec, seed, capacity)
    taken, name = learner.steps, f"seed {seed}"
    goes_on = bool(pasts or (saving and saving.paths))
    stream = streams.stream_seed(seed, streams.LEARNING, taken * goes_on)
    with opened(env, stream, name, sensors=is_raw, taken=taken) as simulator:
        learning = _learning(learner, simulator, name, spec.masked)
        for steps in checkpoints:
            if steps < taken:  # its batch has reported that one
                yield result
                continue
            while learner.steps < steps:
                learner = next(learning)
            races = isinstance(learner, RacingSeed)
            is_last, name = steps == checkpoints[-1], streams.evaluation_name(seed, steps)
            outcome = learner.outcome(refit=is_last)
            controller, about = outcome.controller, outcome[1:]
            stream = streams.stream_seed(seed, streams.EVALUATION, steps)
            own = played(env, controller, stream, name)
            ends = own.ends if spec.episodic else None
            exact = None if is_raw else exact_values(env, controller)
            result.record(steps, own.rewards, ends, controller.num_states, exact, *about)
            if perceives(agent, spec):
                result.rows[-1]["tests"] = controller.senses and len(controller.senses.tests)
            if is_last and races and (start := learner.race.latest(GIVEN)):
                is_same = outcome.source == GIVEN
                lead = [0.0, 0.0] if is_same else lead_over(env, controller, start.outcome[0], seed)
                result.rows[-1] |= zip(
                    ("lead", "lead_error"), np.round(lead, DIGITS).tolist(), strict=True
                )
            has_no_counts = spec.masked or own.observations is None
            result.controller = controller if has_no_counts else with_own_play(controller, *own)
            if is_last:
                result.controller = with_episode(env, result.controller, seed)
            if keep_history and is_last:
                result.history = learner.recording.record if races else learner.history
                result.outputs = learner.recording.outputs if races else None
            if saving and ((began := time.monotonic()) >= next_save or is_last):
                content = saving.as_bytes(seed, capacity, learner.saved())
                result.saved = functools.partial(bytes, content)
                next_save = began + (time.monotonic() - began) / SAVING_SHARE
            yield result


def _learning(learner: Any, simulator: Simulator, name: str, masked: bool) -> Iterator[Any]:
    """Yields the seed after each step. A race that takes its place begins a new episode."""
    while True:
        reseed = isinstance(learner, RacingSeed) and getattr(simulator, "reseed", None)
        for _, has_ended in play(learner, simulator, name, masked, learner.obey, learner.steps):
            last, learner = learner, joining.fitted(learner)
            if reseed and (chance := learner.simulator_seed(has_ended)) is not None:
                reseed(chance)
            yield learner
            if learner is not last:
                break


def _learner(job: Job, spec: Spec, seed: int, capacity: int) -> Any:
    about = (job.agent, spec, seed, capacity)
    if job.pasts:
        past = snapshots.Progress(0, None, True, job.pasts[seed].steps, {})
        learner = joining.race_from(*about, past)
    elif job.saving and job.saving.paths:
        with snapshots.blamed_on(path := job.saving.paths[seed]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", REFITTED)  # more room changes its layout
            saved = snapshots.read_snapshot(path).progress
            (learner := joining.seed_for(*about, saved)).restore(saved)
    else:
        learner = joining.seed_for(*about)
        if job.log is not None:
            feed(learner, job.log)
    learner.prepare_to_act()
    return joining.fitted(learner)
