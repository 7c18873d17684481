"""Runs any agent for a list of seeds, in batches that fit in memory."""

import contextlib
import os
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import jax

from phimdp_jax.controllers.usage import with_own_play, with_usage
from phimdp_jax.interfaces.agent import Agent, FittingAgent, OnlineAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning.batches import Batch
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.host_batches import HostBatch
from phimdp_jax.learning.interaction import steps_of
from phimdp_jax.learning.lanes import MEMORY_BUDGET, bytes_per_seed
from phimdp_jax.learning.loop import fit_times
from phimdp_jax.learning.online import run_online
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.scoring import Evaluated, evaluate, score
from phimdp_jax.learning.separate_batches import SeparateBatch
from phimdp_jax.learning.sizes import is_wide, with_observations
from phimdp_jax.learning.wide_batches import WideBatch
from phimdp_jax.learning.workers import Worker
from phimdp_jax.support.errors import InputError

CPU_LANES = 64  # a wider batch on one core only falls out of its cache
LIKELY_VISITED = 512  # observations. If a wide problem has more, its seeds are fitted a few at once

Progress = Callable[[float], None]
"""Told how many more steps are done, summed over seeds."""
Reached = Callable[[Sequence[SeedResult]], None]
"""Told of results that have a new checkpoint, and are not yet finished."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def batch_size(
    env: Environment, agent: Agent, seeds: int, steps: int, memory: int = MEMORY_BUDGET
) -> int:
    """How many of `seeds` seeds to run at once, in batches of equal size, within `memory` bytes."""
    if not isinstance(agent, FittingAgent):
        return min(seeds, usable_cores())
    devices, spec = jax.local_device_count(), env.spec
    if is_wide(agent, spec) and spec.num_observations > LIKELY_VISITED:
        spec = with_observations(spec, LIKELY_VISITED)
    most = memory // bytes_per_seed(agent, spec, steps)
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
    reached: Reached = lambda results: None,
    workers: Sequence[Worker] = (),
) -> Callable[[], list[SeedResult]]:
    """Learn, and return the function that scores the last fit and gives the results.

    That function needs no device, so another thread can call it while the next batch learns.
    A seed's result does not depend on the others. A short batch padded to the usual `lanes` reuses
    their compiled code. `report_at` replaces the usual checkpoints, and changes nothing that is
    learned.
    """
    reports = checkpoints(steps, report_at or None)
    if isinstance(agent, OnlineAgent):
        finished = _run_threads(env, agent, seeds, reports, progress, reached)
        return lambda: finished
    if not isinstance(agent, FittingAgent):
        raise InputError(f"{type(agent).__name__} should subclass FittingAgent or OnlineAgent")
    results = [SeedResult(seed) for seed in seeds]
    batch: Batch | SeparateBatch
    if not isinstance(env, JaxEnvironment):
        batch = HostBatch(env, agent, seeds, steps, lanes or len(seeds), workers)
    elif is_wide(agent, env.spec):
        batch = WideBatch(env, agent, seeds, steps, lanes or len(seeds))
    else:
        batch = Batch(env, agent, seeds, steps, lanes or len(seeds))
    with contextlib.closing(batch):
        batch.compile()
        last = _learn(batch, steps, reports, results, progress, reached)
        batch.finish()
        traces = batch.traces()
        histories = batch.histories() if keep_history or env.spec.masked else []

    def finish() -> list[SeedResult]:
        score(env, agent, last, results)
        for number, play in enumerate(last.samples[steps]()):
            result = results[number]
            assert result.latest is not None
            controller, result.latest = result.latest(), None
            if env.spec.masked:  # its own play does not say which actions it took
                result.controller = with_usage(controller, steps_of(histories[number]))
            else:
                result.controller = with_own_play(controller, *play)
            result.trace = traces[number]
            result.history = histories[number] if keep_history else None
        return results

    return finish


def _learn(
    batch: Batch | SeparateBatch,
    steps: int,
    reports: list[int],
    results: list[SeedResult],
    progress: Progress,
    reached: Reached,
) -> Evaluated:
    """Score every checkpoint in `results`, but for the last fit's, which are returned."""
    scheduled, unscored = fit_times(batch.agent, steps), list[Evaluated]()

    def catch_up() -> None:
        if unscored:
            score(batch.env, batch.agent, unscored.pop(), results)
            reached(results)

    # A checkpoint among the first, random steps has no fit to report, so it gets its own.
    times = [*(checkpoint for checkpoint in reports if checkpoint < scheduled[0]), *scheduled]
    for until, next_fit in zip(times, [*times[1:], steps + 1], strict=True):
        gathered = until - batch.length
        try:
            batch.collect(until)
            batch.refit(remember=until >= scheduled[0])
        finally:
            catch_up()  # while the devices are at work on this fit, or before giving up
        batch.wait()
        # A checkpoint between two fits reports the earlier one.
        if due := [checkpoint for checkpoint in reports if until <= checkpoint < next_fit]:
            unscored.append(evaluate(batch, due))
        progress(gathered * len(results))
    return unscored.pop()


def _run_threads(
    env: Environment,
    agent: OnlineAgent,
    seeds: Sequence[int],
    reports: list[int],
    progress: Progress,
    reached: Reached,
) -> list[SeedResult]:
    """A thread a core: compiled learners release the interpreter lock."""
    stopping = threading.Event()

    def advance(steps: float) -> None:
        if stopping.is_set():
            raise CancelledError
        progress(steps)

    def run_seed(seed: int) -> SeedResult:
        options: Any = {"evaluate_at": reports, "reached": lambda result: reached([result])}
        return run_online(env, agent, seed, reports[-1], advance, **options)

    with ThreadPoolExecutor(usable_cores()) as pool:
        try:
            return list(pool.map(run_seed, seeds))
        finally:
            stopping.set()  # so that Ctrl-C or an error does not wait for the other seeds
