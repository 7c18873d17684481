"""What the in-process timings share."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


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
