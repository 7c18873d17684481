"""Runs one seed of an online agent, step by step on the host."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from phimdp_jax.interfaces.agent import Learner, OnlineAgent
from phimdp_jax.interfaces.environment import Environment, Simulator
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.host_interaction import EVALUATION, LEARNING, NOISE, stream_seed
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.stages import EVALUATION_STEPS
from phimdp_jax.support.errors import InputError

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
) -> SeedResult:
    """Learn, and at each checkpoint evaluate a frozen copy in a fresh simulator.

    `evaluate_at` replaces the usual checkpoints. `cpu_seconds["learn"]` gains the time of learning.
    """
    result, learner = SeedResult(seed), agent.start(env.spec, stream_seed(seed, NOISE))
    with contextlib.closing(env.open(stream_seed(seed, LEARNING))) as simulator:
        living, done = play(learner, simulator), 0
        for checkpoint in evaluate_at or checkpoints(steps):
            start = time.thread_time()
            while done < checkpoint:
                taken = sum(1 for _ in islice(living, min(PROGRESS_EVERY, checkpoint - done)))
                done += taken
                progress(taken)
            if cpu_seconds is not None:
                cpu_seconds["learn"] = cpu_seconds.get("learn", 0) + time.thread_time() - start
            with contextlib.closing(env.open(stream_seed(seed, EVALUATION, done))) as fresh:
                outcomes = []
                for outcome in islice(play(learner.frozen(), fresh), evaluation_steps):
                    outcomes.append(outcome)
                    if len(outcomes) % PROGRESS_EVERY == 0:
                        progress(0)  # lets the caller stop a slow agent
            rewards, ends = np.array(outcomes).T
            result.record(done, rewards, ends if env.spec.episodic else None, learner.num_states)
    return result


def play(learner: Learner, simulator: Simulator) -> Iterator[tuple[float, bool]]:
    """Interact for ever, yielding each step's reward and whether it ended an episode."""
    while True:
        learner.begin(simulator.reset())
        ended = False
        while not ended:
            action = learner.act()
            observation, reward, terminated, truncated = simulator.step(action)
            if not math.isfinite(reward):
                raise InputError("the environment gave a reward that is not a finite number")
            learner.observe(action, observation, reward, terminated)
            ended = terminated or truncated
            yield reward, ended
