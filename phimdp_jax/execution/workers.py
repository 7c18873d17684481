"""Processes for work that holds the interpreter lock, so that a run uses all its cores.

A fork needs no imports and no copy of the environment, but is safe only on Linux and while a
process has one thread, which ends when JAX starts. So only the command forks, and does it early.
Otherwise loky spawns the workers.

loky's executor cannot hold simulators. It replaces a process that grows by 300 MB, and misses a
death while a child of the dead process lives. Nor can several be forked, as each starts a thread.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cloudpickle
import jax
from loky.backend import get_context

from phimdp_jax.execution import whereabouts
from phimdp_jax.support.errors import BY_SIMULATOR, WorkerDied

_idle: list["Worker"] = []
GRACE = 5  # seconds for a worker to close its simulators, before it is killed
POLL = 0.2  # seconds. A process's children keep its pipes open, so its end has to be asked about


class Worker:
    """It holds what `make` returns. One call at a time, so no pipe can fill up."""

    def __init__(self, context: Any, make: Callable[[], Any], forks: Sequence["Worker"]) -> None:
        """`forks` are the earlier workers, if this one inherits their pipes."""
        self._pipe, theirs = context.Pipe()
        inherited = [w._pipe for w in (*forks, self)] * (context.get_start_method() == "fork")
        self._record = whereabouts.Record()
        arguments = (make, theirs, inherited, self._record.path)
        self._process = context.Process(target=_serve, args=arguments)
        self._process.start()
        theirs.close()
        self._calls = ThreadPoolExecutor(1)  # its thread starts with the first call
        self._last: Future[Any] | None = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """Start `function(held, *arguments)`, and return the function that waits for its result."""
        self._last = self._calls.submit(self._result, cloudpickle.dumps((function, arguments)))
        return self._last.result

    def check_alive(self) -> None:
        if not self._process.is_alive():
            where, status = self._record.described(), self._process.exitcode
            raise WorkerDied(
                f"a process that steps the environment died{where}, with status {status}"
            )

    def stop(self) -> None:
        if self._last is None or self._last.done():
            self._pipe.close()
        else:
            self._process.terminate()
        self._wait_for_end()
        _kill_group(self._process.pid)
        if self._process.is_alive():  # it had yet to lead a group
            self._process.terminate()
        self._process.join(POLL)
        self._calls.shutdown()
        self._pipe.close()
        self._record.close()

    def _wait_for_end(self) -> None:
        deadline = time.monotonic() + GRACE
        while self._process.is_alive() and time.monotonic() < deadline:
            time.sleep(0.002)

    def _result(self, request: bytes) -> Any:
        result, failure = self._reply(request)
        if failure is None:
            return result
        error, trace = failure
        raise error from _InWorker(trace)

    def _reply(self, request: bytes) -> tuple[Any, Any]:
        self.check_alive()
        with contextlib.suppress(EOFError, ConnectionError):
            self._pipe.send_bytes(request)
            while not self._pipe.poll(POLL):
                self.check_alive()
            return self._pipe.recv()
        self._wait_for_end()
        self.check_alive()
        raise WorkerDied("a process that steps the environment has closed its pipe")


class _InWorker(Exception):
    """The traceback of an error in a worker."""


@contextlib.contextmanager
def forked(make: Callable[[], Any], count: int) -> Iterator[list[Worker]]:
    """So many workers, or none if the process does not allow a fork. They can be `borrowed`."""
    context = multiprocessing.get_context("fork") if can_fork() else None
    with _started(context, make, count if context else 0) as workers:
        _idle[:] = workers
        try:
            yield workers
        finally:
            _idle.clear()


def spawned(make: Callable[[], Any], count: int) -> contextlib.AbstractContextManager[list[Worker]]:
    """So many new interpreters, on any system. Each needs a second or two for its imports."""
    return _started(get_context("loky"), make, count)


def can_fork() -> bool:
    tasks = "/proc/self/task"
    return sys.platform == "linux" and os.path.isdir(tasks) and len(os.listdir(tasks)) == 1  # noqa: PTH112, PTH208


@contextlib.contextmanager
def _started(context: Any, make: Callable[[], Any], count: int) -> Iterator[list[Worker]]:
    workers: list[Worker] = []
    with contextlib.ExitStack() as stack:
        # The system may allow no more processes, and a daemon is not allowed any.
        with contextlib.suppress(OSError):
            for _ in range(0 if multiprocessing.current_process().daemon else count):
                workers.append(Worker(context, make, workers))
                stack.callback(workers[-1].stop)
        yield workers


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


def _kill_group(leader: int) -> None:
    """A worker, and whatever its simulators have started."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


def _end_with(parent: Any) -> None:
    """In a thread of the worker, in case the run is killed."""
    # On Windows the parent's id never changes. Elsewhere loky gives no sentinel to ask.
    while os.getppid() == parent.pid and (parent.sentinel is None or parent.is_alive()):
        time.sleep(POLL)
    time.sleep(GRACE)  # it may be closing its simulators
    _kill_group(os.getpid())


def _serve(
    make: Callable[[], Any], pipe: Connection, inherited: list[Connection], record: Path
) -> None:
    for end in inherited:  # or no worker would see its pipe close when the command is killed
        end.close()
    if sys.platform != "win32":
        os.setsid()  # a mere group is a background job, which stops if it touches the terminal
    for setting in ("jax_platforms", "jax_platform_name"):
        jax.config.update(setting, "cpu")  # or each worker would claim most of a GPU's memory
    # The run stops its workers itself. A simulator's programs would inherit SIG_IGN.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    parent = multiprocessing.parent_process()
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    whereabouts.keep_in(record)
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
            pipe.send_bytes(cloudpickle.dumps(reply))


def _portable(error: Exception) -> Exception:
    """The error itself, if it survives pickling."""
    notes = getattr(error, "__notes__", [f"{BY_SIMULATOR} a worker."])
    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.__notes__ = notes
    return copy
