"""What the in-process timings share."""

import contextlib
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax

from phimdp_jax.cli.runtime import configure_jax

T = TypeVar("T")


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def in_own_process(function: Callable[..., T], *arguments: Any, cores: int | None = None) -> T:
    """With JAX set up as the command has it. XLA starts a thread for each core that it finds."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _set_up, (cores,)) as process:
        return process.submit(function, *arguments).result()


def _set_up(cores: Any) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    configure_jax()


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """Confine all of this process's threads, or XLA would lend one device the other core."""
    cores = os.sched_getaffinity(0)

    def confine(to: set[int]) -> None:
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), to)

    confine({min(cores)})
    try:
        yield
    finally:
        confine(cores)
