"""Runs any agent for a list of seeds, in batches that fit in memory."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from phimdp_jax.controllers.usage import with_own_play, with_usage
from phimdp_jax.core.history import round_capacity
from phimdp_jax.execution.threads import thread_count, usable_cores
from phimdp_jax.execution.workers import Worker, reserved
from phimdp_jax.interfaces.agent import Agent, Fitter, OnlineAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning import compiled, loop
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.online import run_online
from phimdp_jax.learning.racing.pairing import check_readings, races, takes_readings
from phimdp_jax.learning.racing.waiting import has_rival
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.resuming import Saving, restored
from phimdp_jax.learning.schedule import fit_times
from phimdp_jax.learning.scoring import Evaluated, Stepper, evaluate, score
from phimdp_jax.learning.simulators import OnHost
from phimdp_jax.learning.sizes import MEMORY_BUDGET, bytes_per_seed
from phimdp_jax.learning.state import ABSENT, State, steps_of
from phimdp_jax.learning.whole_seeds import Job, Past
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.support.errors import InputError

SEEDS_PER_CORE = 64  # a wider batch only falls out of the core's cache

Progress = Callable[[float], None]
"""Told how many more steps are done, summed over seeds."""
Reached = Callable[[Sequence[SeedResult]], None]
"""Told of results that have a new checkpoint, and are not yet finished."""


def batch_size(
    env: Environment, agent: Agent, seeds: int, steps: int, memory: int = MEMORY_BUDGET
) -> int:
    """How many of `seeds` seeds to run at once, in batches of equal size, within `memory` bytes."""
    if not isinstance(agent, Fitter) or races(agent, env.spec):
        return min(seeds, usable_cores())
    threads, most = thread_count(), memory // bytes_per_seed(agent, env.spec, steps)
    if jax.default_backend() == "cpu":
        most = min(most, SEEDS_PER_CORE * threads)
    if most < threads:
        return max(min(most, seeds), 1)
    batches = -(-seeds // (most // threads * threads))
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
    room: int = 0,
    keep_history: bool = False,
    report_at: Collection[int] | None = None,
    progress: Progress = lambda steps: None,
    reached: Reached = lambda results: None,
    workers: Sequence[Worker] = (),
    log: Log | None = None,
    saving: Saving | None = None,
) -> Callable[[], list[SeedResult]]:
    """Learn, and return the function that scores the last fit and gives the results.

    Another thread can call that function while the next batch learns.
    A seed's result does not depend on the others. A short batch with `room` for the usual number
    reuses their compiled code. `report_at` replaces the usual checkpoints, and changes nothing that
    is learned. A `log` holds every seed's first steps. With `saving`, results can be saved, and the
    seeds may all go on from files that have the same number of steps.
    """
    reports = checkpoints(steps, report_at or None)
    if isinstance(agent, OnlineAgent):
        finished = _run_threads(env, agent, seeds, reports, progress, reached)
        return lambda: finished
    if not isinstance(agent, Fitter):
        raise InputError(f"{type(agent).__name__} should subclass FittingAgent or OnlineAgent")
    if runs_whole(env, agent, log) or (saving and saving.holds_races):
        reports = [each for each in reports if log is None or each >= len(log.episodes)]
        job = Job(agent, reports, keep_history, log, saving)
        whole = _run_whole(env, job, seeds, progress, reached, workers)
        return lambda: whole
    results = {seed: SeedResult(seed) for seed in seeds}
    spec, room = env.spec, max(room, len(seeds))
    capacity = round_capacity(steps, room)
    states = [loop.start(agent, spec, np.uint32(seed), capacity) for seed in seeds]
    unscored, scheduled = list[tuple[Evaluated, list[State]]](), fit_times(agent, steps)
    left: dict[int, dict[str, Any]] = {}  # the steps of the seeds that have left, to race
    # A checkpoint among the first, random steps has no fit to report, so it gets its own.
    times = [*(checkpoint for checkpoint in reports if checkpoint < scheduled[0]), *scheduled]

    def score_last() -> list[SeedResult]:
        evaluated, whole = unscored.pop()
        own = [results[int(state.seed)] for state in evaluated.states]
        score(env, agent, evaluated, own)
        for result, state in zip(own, whole, strict=False):
            result.saved = saving and functools.partial(saving.state_as_bytes, state)
        return own

    def stays(state: State, since: int) -> bool:
        seed = int(state.seed)
        if state.history.length < steps and has_rival(agent, seed, state, since):
            left[seed] = steps_of(state.history)
        return seed not in left

    with contextlib.closing(stepper_for(env, agent, room, workers)) as stepper:
        taken = 0
        if saving and saving.paths:
            states = restored(agent, stepper.placed(states), saving.paths, room)
            taken = int(states[0].history.length)
            times = [taken, *(time for time in times if time > taken)]
        for since, until, next_fit in zip(
            [0, *times], times, [*times[1:], steps + 1], strict=False
        ):
            if until > taken:
                try:
                    count, states = len(states), stepper.gather(states, until)
                    states = [x._replace(fit=ABSENT) for x in states if stays(x, since)]
                    progress(since * (len(states) - count))  # their races count from step 0
                    fitted = compiled.fit(agent, states, room) if states else list
                finally:  # while other threads are at work on this fit, or before giving up
                    if unscored:
                        reached(score_last())
                states = fitted()
                del fitted  # or it would keep the last fit's tables during the next
            if not states:
                break
            is_scheduled = until >= scheduled[0]
            # A checkpoint between two fits reports the earlier one.
            if due := [checkpoint for checkpoint in reports if until <= checkpoint < next_fit]:
                to_save = states if saving and is_scheduled else []
                unscored.append((evaluate(agent, stepper, states, due), to_save))
            if not is_scheduled:
                states = [state._replace(memory=ABSENT) for state in states]
            progress((until - since) * len(states))
        stepper.finish()
    histories = [state.history if keep_history or spec.masked else ABSENT for state in states]
    if pasts := {seed: Past(results[seed].rows, own) for seed, own in left.items()}:
        first = min(len(own["actions"]) for own in left.values())
        later = [checkpoint for checkpoint in reports if checkpoint >= first]
        job = Job(agent, later, keep_history, saving=saving, pasts=pasts)
        raced = _run_whole(env, job, [*pasts], progress, reached, workers)
        results |= zip(pasts, raced, strict=True)

    def finish() -> list[SeedResult]:
        plays, own = (unscored[-1][0].plays[steps], score_last()) if unscored else (list, [])
        for result, play, history in zip(own, plays(), histories, strict=True):
            assert result.latest is not None
            controller, result.latest = result.latest(), None
            if spec.masked:  # its own play does not say which actions it took
                result.controller = with_usage(controller, steps_of(history))
            else:
                result.controller = with_own_play(controller, *play)
            result.history = history if keep_history else None
        return [*results.values()]

    return finish


def runs_whole(env: Environment, agent: Agent, log: Log | None) -> bool:
    """Whether each seed learns by itself on the host, and not in step with a batch."""
    return races(agent, env.spec) or log is not None


def stepper_for(
    env: Environment, agent: Fitter, room: int = 0, workers: Sequence[Worker] = ()
) -> Stepper:
    if isinstance(env, JaxEnvironment):
        return compiled.InJit(env, agent, room)
    return OnHost(env, agent, workers if env.forkable else ())


def _run_whole(
    env: Environment,
    job: Job,
    seeds: Sequence[int],
    progress: Progress,
    reached: Reached,
    workers: Sequence[Worker],
) -> list[SeedResult]:
    if takes_readings(job.agent, env.spec):
        check_readings(env.spec, job.checkpoints[-1])
    workers = workers[: len(seeds) - 1] if env.forkable else ()
    with contextlib.closing(OnHost(env, job.agent, workers)) as places, reserved(workers):
        for since, until in itertools.pairwise([0, *job.checkpoints]):
            results = places.advance(job, seeds)
            progress((until - since) * len(seeds))
            if until < job.checkpoints[-1]:
                reached(results)
        places.finish()
    return results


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
