"""A real scheduler and real workers, each a process on loopback."""

import contextlib
import json
import os
import socket
import types

import pytest

from phimdp_jax.support.errors import InputError
from phimdp_jax.sweeps import cluster
from phimdp_jax.sweeps.requirements import Requirements
from tests.sweeps.support import finish, install_plugin, outcome, wait_for

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Dask:
    def __init__(self, bench):
        # From here, the paths that the sweep was given lead nowhere.
        self._bench, self._elsewhere = bench, bench.path / "elsewhere"
        self._elsewhere.mkdir()
        file = self._elsewhere / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), self.scheduler)
        self.address = json.loads(file.read_text())["address"]

    def _start(self, *arguments, **env):
        return self._bench.start("dask", *arguments, *LOOPBACK, cwd=self._elsewhere, **env)

    def worker(self, **env):
        """The worker's process and its address."""
        with distributed.Client(self.address, set_as_default=False) as client:
            before = set(client.nthreads())
            options = ("--nthreads", "1", "--no-nanny", "--local-directory", self._elsewhere)
            process = self._start("worker", self.address, *options, **env)
            wait_for(lambda: set(client.nthreads()) - before, process)
            return process, (set(client.nthreads()) - before).pop()


@pytest.mark.slow
def test_a_worker_is_killed_and_the_rows_are_those_of_a_plain_run(bench, plain):
    dask = Dask(bench)
    (doomed, _), (survivor, _) = dask.worker(WATCH_HANG_IN="1"), dask.worker()
    sweep = bench.start_sweep("--scheduler", dask.address)
    wait_for(lambda: bench.events("hanging"), sweep)
    doomed.kill()
    finish(sweep)
    assert outcome(bench.out) == plain
    assert bench.events("chunk") == [f"chunk in {survivor.pid}"] * 6


@pytest.mark.slow
def test_unfit_workers_are_named_before_work_starts_and_when_they_join_later(bench):
    dask = Dask(bench)
    bare, bare_address = dask.worker(PYTHONPATH="")
    newer, newer_address = dask.worker(PYTHONPATH=install_plugin(bench.path / "newer", "2.0"))
    output = bench.sweep("--scheduler", dask.address, status=2)
    assert f"worker {bare_address} lacks watched-agent 1.0 and lacks the agent 'watched'" in output
    assert f"worker {newer_address} has watched-agent 2.0, not 1.0" in output
    assert not bench.events() and not bench.out.exists()

    for process in (bare, newer):
        process.kill()
        process.wait()
    first, _ = dask.worker(WATCH_HANG_IN="1")
    sweep = bench.start_sweep("--scheduler", dask.address)
    wait_for(lambda: bench.events("hanging"), sweep)
    _, late_address = dask.worker(PYTHONPATH=str(bench.path / "newer"))
    first.kill()
    assert f"worker {late_address} has watched-agent 2.0" in finish(sweep, status=2)
    assert not bench.events("chunk")


def test_a_cell_that_kills_workers_does_not_fail_those_queued_behind_it(monkeypatch, tmp_path):
    monkeypatch.setattr(
        cluster, "_run_if_fit", lambda chunk, _: os._exit(1) if chunk.cell == "deadly" else [7]
    )
    names = ["deadly", "queued", "later", "last"]
    chunks = [types.SimpleNamespace(cell=name, seeds=[0], steps=1) for name in names]
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path),
        ) as local,
        cluster.connect(local.scheduler_address, Requirements.of([]), print) as runner,
    ):
        done = []
        outcomes = {chunk.cell: result for chunk, result in runner.run(chunks, done.append)}
    assert isinstance(outcomes.pop("deadly"), distributed.KilledWorker)
    assert outcomes == {"queued": [7], "later": [7], "last": [7]}
    assert sum(done) == len(chunks)


@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_a_process_on_another_python_is_named(who):
    async def versions(packages=None):
        return {"host": {"python": "3.99.1.final.0"}, "packages": {}}

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as local:
        (local.scheduler if who == "scheduler" else local.workers[0]).handlers["versions"] = (
            versions
        )
        with (
            pytest.raises(InputError, match=rf"{who} .*tcp://.* has Python 3\.99, not 3\."),
            cluster.connect(local.scheduler_address, Requirements.of([]), print),
        ):
            pass


@pytest.mark.slow
def test_losing_the_scheduler_stops_the_sweep_with_a_message(bench):
    dask = Dask(bench)
    sweep = bench.start_sweep("--scheduler", dask.address)
    wait_for(lambda: "waiting for one" in sweep.stderr.readline(), sweep)
    dask.scheduler.kill()
    assert "lost the scheduler" in finish(sweep, status=1)


def test_an_address_with_no_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved, contextlib.ExitStack() as stack:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        for address in (f"tcp://127.0.0.1:{reserved.getsockname()[1]}", " "):
            with pytest.raises(InputError, match="scheduler"):
                stack.enter_context(cluster.connect(address, Requirements.of([]), print))
