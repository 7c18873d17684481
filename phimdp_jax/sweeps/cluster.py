"""Runs chunks on a dask.distributed scheduler. Inputs and results travel over its connections."""

import contextlib
import logging
import platform
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from phimdp_jax.learning.results import SeedResult
from phimdp_jax.support.errors import InputError
from phimdp_jax.sweeps.chunks import Chunk, Outcome, run_chunk
from phimdp_jax.sweeps.requirements import Requirements

CONNECT_SECONDS = 10
POLL_SECONDS = 1
CHUNKS_PER_SLOT = 2  # one runs while the next is on its way
NAMED_WORKERS = 10


@contextlib.contextmanager
def connect(
    address: str, requirements: Requirements, warn: Callable[[str], None]
) -> Iterator["Cluster"]:
    """Connect, and check the scheduler and the workers that it has so far."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs dask: install this package's extra, cluster") from None
    if not address.strip():  # dask would start a cluster of its own
        raise InputError("--scheduler takes an address, such as tcp://10.0.0.1:8786")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it would repeat our errors
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a dask scheduler at {address}: {error}") from None
    try:
        own = Requirements({"phimdp-jax": requirements.versions["phimdp-jax"]}, ())
        versions: Any = client.get_versions()
        python = versions["scheduler"]["host"]["python"]
        if faults := own.python_faults(python) or client.run_on_scheduler(own.probe()):
            raise InputError(f"the scheduler at {address} {faults[0]}")
        cluster = Cluster(client, requirements, warn)
        cluster.check_workers()
        yield cluster
    except Exception as error:
        # Dask's own connection errors have no errno, unlike a full disk's.
        broke = isinstance(error, OSError) and error.errno is None
        if broke or (client.status != "running" and not isinstance(error, InputError)):
            raise ConnectionError(f"lost the scheduler at {address}: {error}") from error
        raise
    finally:
        client.close()


class Cluster:
    def __init__(
        self, client: Any, requirements: Requirements, warn: Callable[[str], None]
    ) -> None:
        self._client, self._requirements, self._warn = client, requirements, warn

    def check_workers(self) -> None:
        """Refuse workers that would give other results than this process, or none."""
        answers = {
            address: self._requirements.python_faults(versions["host"]["python"])
            for address, versions in self._client.get_versions()["workers"].items()
        }
        if alike := [address for address, faults in answers.items() if not faults]:
            probe = self._requirements.probe()
            answers |= self._client.run(probe, workers=alike, on_error="ignore")
        unfit = [f"worker {address} {' and '.join(a)}" for address, a in answers.items() if a]
        if len(unfit) > NAMED_WORKERS:
            unfit[NAMED_WORKERS:] = [f"and {len(unfit) - NAMED_WORKERS:,} more"]
        if unfit:
            raise InputError("; ".join(unfit))

    def slots(self) -> int:
        """The workers' threads. If there are none, wait: a batch queue may be starting them."""
        if not (threads := self._client.nthreads()):
            self._warn("the scheduler has no workers; waiting for one")
            while not (threads := self._client.nthreads()):
                time.sleep(POLL_SECONDS)
            self.check_workers()
        return sum(threads.values())

    def run(self, chunks: Iterable[Chunk], progress: Callable[[float], None]) -> Iterator[Outcome]:
        for chunk, outcome in self._outcomes(iter(chunks)):
            progress(len(chunk.seeds) * chunk.steps)
            yield chunk, outcome

    def _outcomes(self, waiting: Iterator[Chunk]) -> Iterator[Outcome]:
        """Dask itself runs a chunk again if its worker dies, and gives up after a few deaths.

        It blames every chunk that those workers held, so each is then tried with nothing beside it.
        """
        import distributed

        suspects: list[Chunk] = []

        def until_workers_die() -> Iterator[Chunk]:
            while not suspects and (chunk := next(waiting, None)):
                yield chunk

        while True:
            for chunk, outcome in self._run_together(until_workers_die()):
                if isinstance(outcome, distributed.KilledWorker):
                    suspects.append(chunk)
                else:
                    yield chunk, outcome
            if not suspects:
                return
            self._warn("workers keep dying; running their chunks one at a time to find the cause")
            yield from self._run_alone(suspects)
            suspects.clear()

    def _run_together(self, waiting: Iterator[Chunk]) -> Iterator[Outcome]:
        import distributed

        running: dict[Any, Chunk] = {}
        upcoming = next(waiting, None)
        while upcoming or running:
            room = CHUNKS_PER_SLOT * self.slots()
            while upcoming and len(running) < room:
                task = (_run_if_fit, upcoming, self._requirements)
                running[self._client.submit(*task, pure=False)] = upcoming
                upcoming = next(waiting, None)
            with contextlib.suppress(TimeoutError, distributed.CancelledError):
                distributed.wait(list(running), POLL_SECONDS, "FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                yield running.pop(future), self._outcome(future)

    def _run_alone(self, suspects: list[Chunk]) -> Iterator[Outcome]:
        errors: dict[str, BaseException] = {}  # by cell: its other chunks need cost no more workers
        for chunk in suspects:
            outcome = errors.get(chunk.cell) or next(self._run_together(iter([chunk])))[1]
            if isinstance(outcome, BaseException):
                errors[chunk.cell] = outcome
            yield chunk, outcome

    def _outcome(self, future: Any) -> list[SeedResult] | BaseException:
        if future.status == "error":
            self.check_workers()  # the fault may lie with one that has joined since
            return future.exception().with_traceback(future.traceback())
        if future.cancelled():
            raise ConnectionError("it has stopped, or has cancelled the work")
        return future.result()


def _run_if_fit(chunk: Chunk, requirements: Requirements) -> list[SeedResult]:
    """Workers can join at any time, so each chunk checks the one that it lands on."""
    if faults := requirements.python_faults(platform.python_version()) or requirements.probe()():
        raise InputError(f"a worker {' and '.join(faults)}")
    return run_chunk(chunk)
