"""Tells a progress bar when the work waits for the compiler. No JAX."""

import contextlib
from collections.abc import Callable, Iterator

listeners: list[Callable[[int], None]] = []
"""Each is told 1 when a thread starts to trace or compile, and -1 when it has finished."""


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    for listener in (told := listeners.copy()):
        listener(1)
    try:
        yield
    finally:
        for listener in told:
            listener(-1)
