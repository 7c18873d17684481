"""Runs whole seeds behind a perception, each in one process."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from phimdp_jax.controllers.usage import with_own_play
from phimdp_jax.core.history import round_capacity
from phimdp_jax.evaluation import sampled
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import streams
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.sensing.seed import SensingSeed
from phimdp_jax.support.errors import blame_simulator


class Course(NamedTuple):
    """What all the seeds of a run share."""

    agent: FittingAgent
    checkpoints: Sequence[int]
    keep_history: bool


def run_seed(env: Environment, course: Course, seed: int) -> Iterator[SeedResult]:
    """Yields the result so far at each checkpoint."""
    (agent, checkpoints, keep_history), spec = course, env.spec
    learner = SensingSeed(agent, spec, seed, round_capacity(checkpoints[-1]))
    result = SeedResult(seed)
    with _opened(env, seed, streams.LEARNING) as simulator:
        living = play(learner, simulator, f"seed {seed}", spec.masked, learner.obey)
        for steps in checkpoints:
            for _ in itertools.islice(living, steps - learner.steps):
                learner.fit_if_due()
            outcome = learner.outcome(refit=steps == checkpoints[-1])
            controller, about = outcome.controller, outcome[1:]
            with _opened(env, seed, streams.EVALUATION, steps) as fresh:
                try:
                    own = sampled.play(controller, fresh, EVALUATION_STEPS, spec.masked)
                except Exception as error:
                    blame_simulator(error, streams.evaluation_name(seed, steps))
                    raise
            ends = own.ends if spec.episodic else None
            result.record(steps, own.rewards, ends, controller.num_states, None, *about)
            result.rows[-1]["tests"] = len(controller.senses.tests) if controller.senses else None
            result.controller = controller if spec.masked else with_own_play(controller, *own)
            if keep_history and steps == checkpoints[-1]:
                result.history = learner.recording.record
            yield result


def _opened(env: Environment, seed: int, *stream: int) -> Any:
    return contextlib.closing(env.open_sensors(streams.stream_seed(seed, *stream)))
