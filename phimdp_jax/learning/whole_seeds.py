"""Runs whole seeds on the host, each in one process: in a race, or from a log."""

import functools
import itertools
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.usage import with_own_play
from phimdp_jax.core.history import round_capacity
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation.gain import exact_values
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import snapshots, streams
from phimdp_jax.learning.host_seed import REFITTED
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.leads import lead_over, played
from phimdp_jax.learning.logged_start import feed
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.racing.pairing import perceives, races, takes_readings
from phimdp_jax.learning.racing.race import GIVEN
from phimdp_jax.learning.racing.seed import seed_for
from phimdp_jax.learning.results import DIGITS, SeedResult
from phimdp_jax.learning.resuming import Saving
from phimdp_jax.learning.sample_episode import with_episode
from phimdp_jax.logs.log_steps import Log

SAVING_SHARE = 0.05  # of the time at most, since each file holds all the steps so far


class Course(NamedTuple):
    """What all the seeds of a run share."""

    agent: Fitter
    checkpoints: Sequence[int]
    keep_history: bool
    log: Log | None = None  # the first steps, from `logged_start.read_for`
    saving: Saving | None = None


def run_seed(env: Environment, course: Course, seed: int) -> Iterator[SeedResult]:
    """Yields the result so far at each checkpoint."""
    (agent, checkpoints, keep_history, _, saving), spec = course, env.spec
    is_raw, result = takes_readings(agent, spec), SeedResult(seed)
    capacity, next_save = round_capacity(checkpoints[-1]), 0.0
    learner = _learner(course, spec, seed, capacity)
    taken, name = learner.steps, f"seed {seed}"
    stream = streams.stream_seed(seed, streams.LEARNING, taken * bool(saving and saving.paths))
    with opened(env, stream, name, sensors=is_raw, taken=taken) as simulator:
        living = play(learner, simulator, name, spec.masked, learner.obey, taken)
        reseed = races(agent, spec) and getattr(simulator, "reseed", None)
        for steps in checkpoints:
            for _, has_ended in itertools.islice(living, steps - learner.steps):
                learner.fit_if_due()
                if reseed and (chance := learner.seed_of_chance(has_ended)) is not None:
                    reseed(chance)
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
            if is_last and races(agent, spec) and (start := learner.race.latest(GIVEN)):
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
                result.history = learner.recording.record if races(agent, spec) else learner.history
                result.outputs = learner.recording.outputs if races(agent, spec) else None
            if saving and ((began := time.monotonic()) >= next_save or is_last):
                content = saving.as_bytes(seed, capacity, learner.saved())
                result.saved = functools.partial(bytes, content)
                next_save = began + (time.monotonic() - began) / SAVING_SHARE
            yield result


def _learner(course: Course, spec: Spec, seed: int, capacity: int) -> Any:
    learner = seed_for(course.agent, spec, seed, capacity)
    if course.saving and course.saving.paths:
        with snapshots.blamed_on(path := course.saving.paths[seed]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", REFITTED)  # more room changes its layout
            learner.restore(snapshots.read_snapshot(path).progress)
    elif course.log is not None:
        feed(learner, course.log)
    learner.prepare_to_act()
    learner.fit_if_due()
    return learner
