"""Runs whole seeds on the host, each in one process: behind a perception, or from a log."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from phimdp_jax.controllers.usage import with_own_play
from phimdp_jax.core.history import round_capacity
from phimdp_jax.evaluation import sampled
from phimdp_jax.evaluation.gain import exact_values
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import streams
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS
from phimdp_jax.learning.host_seed import HostSeed
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.logged_start import feed
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.sensing.pairing import perceives
from phimdp_jax.learning.sensing.seed import SensingSeed
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.support.errors import blame_simulator


class Course(NamedTuple):
    """What all the seeds of a run share."""

    agent: FittingAgent
    checkpoints: Sequence[int]
    keep_history: bool
    log: Log | None = None  # the first steps, from `logged_start.read_for`


def run_seed(env: Environment, course: Course, seed: int) -> Iterator[SeedResult]:
    """Yields the result so far at each checkpoint."""
    (agent, checkpoints, keep_history, log), spec = course, env.spec
    is_sensing, result = perceives(agent, spec), SeedResult(seed)
    kind: Any = SensingSeed if is_sensing else HostSeed
    learner = kind(agent, spec, seed, round_capacity(checkpoints[-1]))
    if log is not None:
        feed(learner, log)
    learner.prepare_to_act()
    learner.fit_if_due()

    def opened(*stream: int) -> Any:
        number = streams.stream_seed(seed, *stream)
        return contextlib.closing(env.open_sensors(number) if is_sensing else env.open(number))

    with opened(streams.LEARNING) as simulator:
        living = play(learner, simulator, f"seed {seed}", spec.masked, learner.obey)
        for steps in checkpoints:
            for _ in itertools.islice(living, steps - learner.steps):
                learner.fit_if_due()
            outcome = learner.outcome(refit=steps == checkpoints[-1])
            controller, about = outcome.controller, outcome[1:]
            with opened(streams.EVALUATION, steps) as fresh:
                try:
                    own = sampled.play(controller, fresh, EVALUATION_STEPS, spec.masked)
                except Exception as error:
                    blame_simulator(error, streams.evaluation_name(seed, steps))
                    raise
            ends = own.ends if spec.episodic else None
            exact = None if is_sensing else exact_values(env, controller)
            result.record(steps, own.rewards, ends, controller.num_states, exact, *about)
            if is_sensing:
                result.rows[-1]["tests"] = controller.senses and len(controller.senses.tests)
            result.controller = controller if spec.masked else with_own_play(controller, *own)
            if keep_history and steps == checkpoints[-1]:
                result.history = learner.recording.record if is_sensing else learner.history
            yield result
