"""Runs any agent for a list of seeds, in batches that fit in memory."""

import contextlib
import os
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
from jax import Array

from phimdp_jax.controllers.usage import with_own_play
from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.evaluation.gain import exact_gain
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import Agent, FittingAgent, OnlineAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning.batches import Batch, HostBatch
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.host_interaction import check_rewards
from phimdp_jax.learning.loop import fit_times, table_cells
from phimdp_jax.learning.online import run_online
from phimdp_jax.learning.results import SeedResult, reported_controller
from phimdp_jax.support.errors import InputError

MEMORY_BUDGET = 2 * 2**30
BYTES_PER_CELL = 32  # the counts, the automaton, and the copies that planning makes
BYTES_PER_STEP = 200
CPU_LANES = 64  # a wider batch on one core only falls out of its cache

Progress = Callable[[float], None]
"""Told how many more steps are done, summed over seeds."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def batch_size(
    env: Environment, agent: Agent, seeds: int, steps: int, memory: int = MEMORY_BUDGET
) -> int:
    """How many of `seeds` seeds to run at once, in batches of equal size, within `memory` bytes."""
    if not isinstance(agent, FittingAgent):
        return min(seeds, usable_cores())
    devices = jax.local_device_count()
    most = memory // (BYTES_PER_CELL * table_cells(agent, env.spec) + BYTES_PER_STEP * steps)
    if jax.default_backend() == "cpu":
        most = min(most, CPU_LANES * devices)
    if most < devices:
        return max(min(most, seeds), 1)
    batches = -(-seeds // (most // devices * devices))
    return -(-seeds // batches)


def run_batch(
    env: Environment, agent: Agent, seeds: Sequence[int], steps: int, **options: Any
) -> list[SeedResult]:
    """Run the seeds together, with the options of `learn_batch`."""
    return learn_batch(env, agent, seeds, steps, **options)()


def learn_batch(
    env: Environment,
    agent: Agent,
    seeds: Sequence[int],
    steps: int,
    *,
    lanes: int | None = None,
    keep_history: bool = False,
    report_at: Collection[int] | None = None,
    progress: Progress = lambda steps: None,
) -> Callable[[], list[SeedResult]]:
    """Learn, and return the function that scores the last fit and gives the results.

    That function needs no device, so another thread can call it while the next batch learns.
    A seed's result does not depend on the others. A short batch padded to the usual `lanes` reuses
    their compiled code. `report_at` replaces the usual checkpoints, and changes nothing that is
    learned.
    """
    reports = checkpoints(steps, report_at or None)
    if isinstance(agent, OnlineAgent):
        finished = _run_threads(env, agent, seeds, reports, progress)
        return lambda: finished
    if not isinstance(agent, FittingAgent):
        raise InputError(f"{type(agent).__name__} should subclass FittingAgent or OnlineAgent")
    kind = Batch if isinstance(env, JaxEnvironment) else HostBatch
    results = [SeedResult(seed) for seed in seeds]
    with contextlib.closing(kind(env, agent, seeds, steps, lanes or len(seeds))) as batch:
        batch.compile()
        scheduled, last = fit_times(agent, steps), None
        # A checkpoint among the first, random steps has no fit to report, so it gets its own.
        times = [*(checkpoint for checkpoint in reports if checkpoint < scheduled[0]), *scheduled]
        for until, next_fit in zip(times, [*times[1:], steps + 1], strict=True):
            gathered = until - batch.length
            batch.collect(until)
            batch.refit(remember=until >= scheduled[0])
            # A checkpoint between two fits reports the earlier one.
            due = [checkpoint for checkpoint in reports if until <= checkpoint < next_fit]
            previous, last = last, evaluate(batch, due) if due else None
            if previous is not None:  # while the devices are still at work on this fit
                score(env, agent, previous, results)
            batch.wait()
            progress(gathered * len(seeds))
        traces = batch.fetch(batch.fit.trace)
        histories = batch.histories() if keep_history else None

    def finish() -> list[SeedResult]:
        assert last is not None
        score(env, agent, last, results)
        plays = jax.device_get(last.samples[steps])
        for lane, result in enumerate(results):
            assert result.controller is not None
            result.controller = with_own_play(result.controller, *_lane(plays, lane))
            result.trace, result.history = _lane((traces, histories), lane)
        return results

    return finish


class Evaluated(NamedTuple):
    """One fit of a batch, whose arrays may still be in the making."""

    policies: Policy
    at_capacity: Array  # [B]
    samples: dict[int, Play]  # by checkpoint, each [B, T]


def evaluate(batch: Batch, due: list[int]) -> Evaluated:
    samples = {checkpoint: batch.evaluate(checkpoint) for checkpoint in due}
    return Evaluated(batch.fit.policy, batch.fit.at_capacity, samples)


def score(
    env: Environment, agent: FittingAgent, evaluated: Evaluated, results: list[SeedResult]
) -> None:
    """Add each seed's controller, and a row per checkpoint, to its result."""
    policies, at_capacity, samples = jax.device_get(evaluated)
    for lane, result in enumerate(results):
        policy = _lane(policies, lane)
        result.controller = controller = reported_controller(agent, env.spec, policy)
        source = None if policy.source is None else agent.sources(env.spec)[policy.source]
        gain, held_back = exact_gain(env, controller), bool(at_capacity[lane])
        for steps, (_, rewards, ends) in samples.items():
            check_rewards(rewards[lane])
            episodes = ends[lane] if env.spec.episodic else None
            size = controller.num_states
            result.record(steps, rewards[lane], episodes, size, gain, held_back, source)


def _lane(batch: PyTree, lane: int) -> PyTree:
    return jax.tree.map(lambda array: array[lane], batch)


def _run_threads(
    env: Environment,
    agent: OnlineAgent,
    seeds: Sequence[int],
    reports: list[int],
    progress: Progress,
) -> list[SeedResult]:
    """A thread a core: compiled learners release the interpreter lock."""
    stopping = threading.Event()

    def advance(steps: float) -> None:
        if stopping.is_set():
            raise CancelledError
        progress(steps)

    def run_seed(seed: int) -> SeedResult:
        return run_online(env, agent, seed, reports[-1], advance, evaluate_at=reports)

    with ThreadPoolExecutor(usable_cores()) as pool:
        try:
            return list(pool.map(run_seed, seeds))
        finally:
            stopping.set()  # so that Ctrl-C or an error does not wait for the other seeds
