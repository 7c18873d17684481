"""Decides whether a run gets workers, and of which kind."""

import contextlib
import functools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import cloudpickle
import jax

from phimdp_jax.execution import workers
from phimdp_jax.execution.threads import usable_cores
from phimdp_jax.interfaces.agent import Agent, Fitter
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.opening import watching
from phimdp_jax.learning.racing.pairing import takes_readings
from phimdp_jax.learning.simulators import SAMPLED_STEPS, Simulators

WORTH_SPAWNING = 5  # seconds of stepping: a new interpreter needs about two for its imports
OWN_STEP, SENSING_STEP = 1e-5, 3e-4  # about the seconds that an agent adds to a step, on the host
SHARED_SETTINGS = (
    "enable_x64",
    "default_prng_impl",
    "threefry_partitionable",
    "enable_compilation_cache",
    "compilation_cache_dir",
)
NOT_REPEATABLE = (
    "The environment gives different steps from the same seed, so this run will not repeat, and "
    "all its seeds are stepped in one process. Take all randomness from self.np_random."
)


@contextlib.contextmanager
def helpers(
    env: Environment, agent: Agent, seeds: int, steps: int, may_fork: bool = False
) -> Iterator[list[workers.Worker]]:
    """Workers that hold `Simulators`. Only a program that has not started JAX `may_fork`."""
    # A lone seed's simulator is evaluated by a worker while it learns.
    count = min(usable_cores() - 1, seeds if env.forkable else seeds - 1)
    count *= isinstance(agent, Fitter)
    sample, is_sensing, seconds = None, takes_readings(agent, env.spec), 0.0
    rules = agent.rules if isinstance(agent, Fitter) else None
    if env.forkable:
        sample = Simulators(env).sample(is_sensing, rules)
        began = time.perf_counter()
        if Simulators(env).sample(is_sensing, rules) != sample:
            warnings.warn(NOT_REPEATABLE, stacklevel=4)
            count = 0
        step = (time.perf_counter() - began) / SAMPLED_STEPS
        step += SENSING_STEP if is_sensing else OWN_STEP
        seconds = step * steps * (seeds - is_sensing)
    with contextlib.ExitStack() as stack:
        found: list[workers.Worker] = []
        with contextlib.ExitStack() as trial, contextlib.suppress(Exception):
            started = trial.enter_context(_started(env, count, seconds, may_fork))
            # An id may be registered only in this process, and only it can open /dev/tty.
            samples = [
                w.call(lambda held: held.sample(is_sensing, rules)) for w in started if sample
            ]
            if all(theirs() == sample for theirs in samples):
                found = started
                stack.enter_context(trial.pop_all())
        stack.enter_context(watching([worker.check_alive for worker in found if env.forkable]))
        yield found


def _started(
    env: Environment, count: int, seconds: float, may_fork: bool
) -> contextlib.AbstractContextManager[list[workers.Worker]]:
    if may_fork and workers.can_fork():
        return workers.forked(lambda: Simulators(env), count)
    if not count or seconds <= WORTH_SPAWNING:
        return contextlib.nullcontext([])
    settings = {f"jax_{name}": jax.config.values[f"jax_{name}"] for name in SHARED_SETTINGS}
    return workers.spawned(functools.partial(_Elsewhere, cloudpickle.dumps(env), settings), count)


class _Elsewhere(Simulators):
    """It unpickles its environment in its first call, whose failure is quiet and comes back."""

    def __init__(self, pickled: bytes, settings: dict[str, Any]) -> None:
        super().__init__(None)  # type: ignore[arg-type]
        self._pickled = pickled
        for name, value in settings.items():
            jax.config.update(name, value)

    def sample(self, is_sensing: bool, rules: str | None) -> list[str]:
        self._env = cloudpickle.loads(self._pickled)
        return super().sample(is_sensing, rules)
