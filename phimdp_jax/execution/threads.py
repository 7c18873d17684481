"""A thread for each core or device. Compiled code releases the interpreter lock."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import loky
import numpy as np

T = TypeVar("T")
Later = Callable[[], T]
"""Waits for a result that another thread or process may still be working on."""


def usable_cores() -> int:
    """Within the process's affinity, and its container's quota."""
    return loky.cpu_count()


def thread_count() -> int:
    """A number of CPU devices that the user has set limits the cores."""
    is_set = jax.config.values["jax_num_cpu_devices"] > 0 or jax.local_device_count() > 1
    return jax.local_device_count() if is_set or jax.default_backend() != "cpu" else usable_cores()


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """By process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(threads)


@contextlib.contextmanager
def on_device(number: int, has_x64: bool) -> Iterator[None]:
    """For a thread's share of the work. NumPy is then as silent about NaN as JAX is."""
    devices = jax.local_devices()[: 1 if jax.default_backend() == "cpu" else None]
    device = devices[number % len(devices)]
    with jax.default_device(device), jax.enable_x64(has_x64), np.errstate(all="ignore"):
        yield


def started(jobs: Sequence[Callable[[], T]]) -> Later[list[T]]:
    """A lone job waits until its result is asked for, so that an interrupt can reach it."""
    has_x64 = jax.config.values["jax_enable_x64"]  # the caller may have set it for its thread alone

    def run(number: int) -> T:
        with on_device(number, has_x64):
            return jobs[number]()

    # The pool starts all the jobs now, and cancels the rest if one fails or is interrupted.
    each = map if len(jobs) == 1 else _pool(thread_count(), os.getpid()).map
    results = each(run, range(len(jobs)))
    return functools.cache(lambda: list(results))
