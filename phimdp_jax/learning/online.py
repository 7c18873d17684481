"""Runs one seed of an online agent, step by step on the host."""

import time
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from phimdp_jax.interfaces.agent import OnlineAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS, checkpoints
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.streams import EVALUATION, LEARNING, NOISE, evaluation_name, stream_seed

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
    with opened(env, stream_seed(seed, LEARNING), f"seed {seed}") as simulator:
        living, done = play(learner, simulator, f"seed {seed}", env.spec.masked), 0
        for checkpoint in evaluate_at or checkpoints(steps):
            start = time.thread_time()
            while done < checkpoint:
                taken = sum(1 for _ in islice(living, min(PROGRESS_EVERY, checkpoint - done)))
                done += taken
                progress(taken)
            if cpu_seconds is not None:
                cpu_seconds["learn"] = cpu_seconds.get("learn", 0) + time.thread_time() - start
            outcomes, where = [], evaluation_name(seed, done)
            with opened(env, stream_seed(seed, EVALUATION, done), where) as fresh:
                trial = play(learner.frozen(), fresh, where, env.spec.masked)
                for outcome in islice(trial, evaluation_steps):
                    outcomes.append(outcome)
                    if len(outcomes) % PROGRESS_EVERY == 0:
                        progress(0)  # lets the caller stop a slow agent
            rewards, ends = np.array(outcomes).T
            result.record(done, rewards, ends if env.spec.episodic else None, learner.num_states)
            reached(result)
    return result
