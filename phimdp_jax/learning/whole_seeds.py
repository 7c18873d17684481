"""Runs whole seeds on the host, each in one process: behind a perception, or from a log."""

import functools
import itertools
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from phimdp_jax.controllers.usage import with_own_play
from phimdp_jax.core.history import round_capacity
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation import sampled
from phimdp_jax.evaluation.gain import exact_values
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import snapshots, streams
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS
from phimdp_jax.learning.host_seed import REFITTED, HostSeed
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.logged_start import feed
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.resuming import Saving
from phimdp_jax.learning.sensing.pairing import perceives
from phimdp_jax.learning.sensing.seed import SensingSeed
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.support.errors import blame_simulator

SAVING_SHARE = 0.05  # of the time at most, since each file holds all the steps so far


class Course(NamedTuple):
    """What all the seeds of a run share."""

    agent: FittingAgent
    checkpoints: Sequence[int]
    keep_history: bool
    log: Log | None = None  # the first steps, from `logged_start.read_for`
    saving: Saving | None = None


def run_seed(env: Environment, course: Course, seed: int) -> Iterator[SeedResult]:
    """Yields the result so far at each checkpoint."""
    (agent, checkpoints, keep_history, _, saving), spec = course, env.spec
    is_sensing, result = perceives(agent, spec), SeedResult(seed)
    capacity, next_save = round_capacity(checkpoints[-1]), 0.0
    learner = _learner(course, spec, seed, capacity)
    taken, name = learner.steps, f"seed {seed}"
    stream = streams.stream_seed(seed, streams.LEARNING, taken * bool(saving and saving.paths))
    with opened(env, stream, name, sensors=is_sensing, taken=taken) as simulator:
        living = play(learner, simulator, name, spec.masked, learner.obey, taken)
        for steps in checkpoints:
            for _ in itertools.islice(living, steps - learner.steps):
                learner.fit_if_due()
            is_last, name = steps == checkpoints[-1], streams.evaluation_name(seed, steps)
            outcome = learner.outcome(refit=is_last)
            controller, about = outcome.controller, outcome[1:]
            stream = streams.stream_seed(seed, streams.EVALUATION, steps)
            with opened(env, stream, name, sensors=is_sensing) as fresh:
                try:
                    own = sampled.play(controller, fresh, EVALUATION_STEPS, spec.masked)
                except Exception as error:
                    blame_simulator(error, name)
                    raise
            ends = own.ends if spec.episodic else None
            exact = None if is_sensing else exact_values(env, controller)
            result.record(steps, own.rewards, ends, controller.num_states, exact, *about)
            if is_sensing:
                result.rows[-1]["tests"] = controller.senses and len(controller.senses.tests)
            result.controller = controller if spec.masked else with_own_play(controller, *own)
            if keep_history and is_last:
                result.history = learner.recording.record if is_sensing else learner.history
            if saving and ((began := time.monotonic()) >= next_save or is_last):
                content = saving.as_bytes(seed, capacity, learner.saved())
                result.saved = functools.partial(bytes, content)
                next_save = began + (time.monotonic() - began) / SAVING_SHARE
            yield result


def _learner(course: Course, spec: Spec, seed: int, capacity: int) -> Any:
    kind: Any = SensingSeed if perceives(course.agent, spec) else HostSeed
    learner = kind(course.agent, spec, seed, capacity)
    if course.saving and course.saving.paths:
        with snapshots.blamed_on(path := course.saving.paths[seed]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", REFITTED)  # more room changes its layout
            learner.restore(snapshots.read_snapshot(path).progress)
    elif course.log is not None:
        feed(learner, course.log)
    learner.prepare_to_act()
    learner.fit_if_due()
    return learner
