"""Runs one seed of an online agent, step by step on the host."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice
from typing import Any

import numpy as np

from phimdp_jax.evaluation.sampled import mask_of
from phimdp_jax.interfaces.agent import Learner, OnlineAgent
from phimdp_jax.interfaces.environment import Environment, Simulator
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.stages import EVALUATION_STEPS
from phimdp_jax.learning.streams import EVALUATION, LEARNING, NOISE, evaluation_name, stream_seed
from phimdp_jax.support.errors import InputError, blame_simulator

PROGRESS_EVERY = 50


def run_online(
    env: Environment,
    agent: OnlineAgent,
    seed: int,
    steps: int,
    progress: Callable[[float], None],
    evaluation_steps: int = EVALUATION_STEPS,
    *,
    evaluate_at: Sequence[int] | None = None,
    cpu_seconds: dict[str, float] | None = None,
    reached: Callable[[SeedResult], None] = lambda result: None,
) -> SeedResult:
    """Learn, and at each checkpoint evaluate a frozen copy in a fresh simulator.

    `evaluate_at` replaces the usual checkpoints. `cpu_seconds["learn"]` gains the time of learning.
    """
    result, learner = SeedResult(seed), agent.start(env.spec, stream_seed(seed, NOISE))
    with contextlib.closing(env.open(stream_seed(seed, LEARNING))) as simulator:
        living, done = play(learner, simulator, f"seed {seed}", env.spec.masked), 0
        for checkpoint in evaluate_at or checkpoints(steps):
            start = time.thread_time()
            while done < checkpoint:
                taken = sum(1 for _ in islice(living, min(PROGRESS_EVERY, checkpoint - done)))
                done += taken
                progress(taken)
            if cpu_seconds is not None:
                cpu_seconds["learn"] = cpu_seconds.get("learn", 0) + time.thread_time() - start
            with contextlib.closing(env.open(stream_seed(seed, EVALUATION, done))) as fresh:
                outcomes, where = [], evaluation_name(seed, done)
                trial = play(learner.frozen(), fresh, where, env.spec.masked)
                for outcome in islice(trial, evaluation_steps):
                    outcomes.append(outcome)
                    if len(outcomes) % PROGRESS_EVERY == 0:
                        progress(0)  # lets the caller stop a slow agent
            rewards, ends = np.array(outcomes).T
            result.record(done, rewards, ends if env.spec.episodic else None, learner.num_states)
            reached(result)
    return result


def play(
    learner: Learner, simulator: Simulator, where: str = "play", masked: bool = False
) -> Iterator[tuple[float, bool]]:
    """Interact for ever, yielding each step's reward and whether it ended an episode.

    A masked action gives way to the next one that is allowed, and the learner is told of that.
    """

    def call(method: Any, *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception as error:
            blame_simulator(error, where, step)
            raise

    ended = True
    for step in count(1):  # noqa: B007 - `call` reads it
        if ended:
            learner.begin(call(simulator.reset))
        action = learner.act()
        if masked:
            mask = call(mask_of, simulator)
            action = (action + int(np.roll(mask, -action).argmax())) % len(mask)
        observation, reward, terminated, truncated = call(simulator.step, action)
        if not math.isfinite(reward):
            raise InputError("the environment gave a reward that is not a finite number")
        learner.observe(action, observation, reward, terminated)
        ended = terminated or truncated
        yield reward, ended
