"""Forked processes for work that holds the interpreter lock, so that a command uses all its cores.

A fork is safe only while a process has one thread, which ends when JAX starts. So only the command
makes workers, and does it early. They then need no imports, and no copy of the environment.
"""

import contextlib
import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from phimdp_jax.support.errors import BY_SIMULATOR

_idle: list["Worker"] = []
GRACE = 5  # seconds for a worker to close its simulators, before it is killed


class Worker:
    """It holds what `make` returns. One call at a time, so no pipe can fill up."""

    def __init__(self, make: Callable[[], Any], others: Sequence["Worker"]) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        inherited = [worker._pipe for worker in (*others, self)]
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=_serve, args=(make, theirs, inherited))
        self._process.start()
        theirs.close()
        self._pending: Future[Any] | None = None
        self._lock = threading.Lock()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """Start `function(held, *arguments)`, and return the function that waits for its result."""
        with self._lock:
            self._receive()
            with contextlib.suppress(ConnectionError):  # its death is reported with the result
                self._pipe.send((function, arguments))
            future = self._pending = Future()
        return functools.partial(self._result, future)

    def stop(self) -> None:
        self._pipe.close()
        if self._pending is not None:
            self._process.terminate()
        self._process.join(GRACE)
        self._process.kill()

    def _result(self, future: Future[Any]) -> Any:
        if not future.done():
            with self._lock:
                if not future.done():
                    self._receive()
        return future.result()

    def _receive(self) -> None:
        if (future := self._pending) is None or future.done():
            return
        try:
            result, failure = self._pipe.recv()
        except (EOFError, ConnectionError):
            self._process.join(GRACE)
            result, failure = None, (_death(self._process.exitcode), None)
        except BaseException as interruption:  # half of the reply may have been read
            future.set_exception(interruption)
            raise
        self._pending = None
        if failure is None:
            future.set_result(result)
        else:
            error, trace = failure
            error.__cause__ = trace and _InWorker(trace)
            future.set_exception(error)


class _InWorker(Exception):
    """The traceback of an error in a worker."""


def _death(status: int | None) -> ChildProcessError:
    return ChildProcessError(f"a process that steps the environment died, with status {status}")


@contextlib.contextmanager
def forked(make: Callable[[], Any], count: int) -> Iterator[list[Worker]]:
    """So many workers, or none if the process does not allow a fork."""
    workers: list[Worker] = []
    try:
        if sys.platform == "linux" and _has_one_thread():
            with contextlib.suppress(OSError):  # the system allows no more processes
                for _ in range(count):
                    workers.append(Worker(make, workers))
        _idle[:] = workers
        yield workers
    finally:
        _idle.clear()
        for worker in workers:
            worker.stop()


@contextlib.contextmanager
def borrowed() -> Iterator[Worker | None]:
    """A worker that no other thread has borrowed, if there is one."""
    taken = []
    with contextlib.suppress(IndexError):
        taken.append(_idle.pop())
    try:
        yield taken[0] if taken else None
    finally:
        _idle.extend(worker for worker in taken if not worker._pipe.closed)


@contextlib.contextmanager
def reserved(workers: Sequence[Worker]) -> Iterator[None]:
    """Nobody can borrow these meanwhile."""
    taken = [worker for worker in workers if worker in _idle]
    _idle[:] = [worker for worker in _idle if worker not in taken]
    try:
        yield
    finally:
        _idle.extend(worker for worker in taken if not worker._pipe.closed)


def _has_one_thread() -> bool:
    return os.path.isdir(tasks := "/proc/self/task") and len(os.listdir(tasks)) == 1  # noqa: PTH112, PTH208


def _serve(make: Callable[[], Any], pipe: Connection, inherited: list[Connection]) -> None:
    for end in inherited:  # or no worker would see its pipe close when the command is killed
        end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command stops its workers itself
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    # A simulator that draws from NumPy's global generator must not repeat another's draws.
    np.random.seed([np.random.randint(2**31), len(inherited)])
    with (
        contextlib.closing(make()) as held,
        contextlib.suppress(EOFError, ConnectionError),
    ):
        while True:
            function, arguments = pipe.recv()
            reply: tuple[Any, Any]
            try:
                reply = function(held, *arguments), None
            except Exception as error:
                reply = None, (_portable(error), "\n" + "".join(traceback.format_exception(error)))
            pipe.send(reply)


def _portable(error: Exception) -> Exception:
    """The error itself, if it survives pickling."""
    notes = getattr(error, "__notes__", [f"{BY_SIMULATOR} a worker."])
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.__notes__ = notes
    return copy
