"""The real command, stopped in every way and started again."""

import signal

import pytest

from phimdp_jax.cli import sweep as sweep_command
from phimdp_jax.reports.study import read_study
from phimdp_jax.support.errors import InputError
from phimdp_jax.sweeps.manifest import Manifest
from phimdp_jax.sweeps.sweep_folder import claim
from tests.sweeps.support import ENV, finish, outcome, read_rows, wait_for


@pytest.mark.slow
def test_a_killed_sweep_continues_and_gives_the_rows_of_a_plain_run(bench, plain):
    first = bench.start_sweep(WATCH_HANG_IN="3")
    wait_for(lambda: bench.events("hanging"), first)
    manifest = Manifest.read(bench.out / "run.toml")
    with pytest.raises(InputError, match="in use by another sweep"), claim(bench.out, manifest, ()):
        pass
    first.kill()
    first.wait()

    entries = read_study(bench.out).problems[0].entries
    assert [list(entry.last_rows) for entry in entries] == [[0, 1, 2, 3], []]

    output = bench.sweep()
    assert "Already done: 4. To run: 8." in output and " s left" in output
    assert len(bench.events("chunk")) == 6  # of two seeds each, so none ran twice
    assert outcome(bench.out) == plain
    assert f"{ENV}: gain after 300 steps" in output
    assert {row["env"] for row in read_rows(bench.out)} == {f"'{ENV}"}


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_ctrl_c_keeps_what_has_finished(bench, plain):
    # A shell's background job inherits "ignore", but a handler is reset to the default on exec.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = bench.start_sweep(WATCH_HANG_IN="3")
    signal.signal(signal.SIGINT, previous)
    wait_for(lambda: bench.events("hanging"), process)
    process.send_signal(signal.SIGINT)
    assert "the same command continues" in finish(process, status=130)
    assert outcome(bench.out)[0] == plain[0][:4]


def test_seeds_sharded_over_four_devices_give_the_rows_of_a_plain_run(bench, plain):
    bench.sweep(memory=2**30, JAX_NUM_CPU_DEVICES="4")  # six seeds do not divide evenly
    assert set(bench.events("threads")) == {"threads: 4"}
    assert outcome(bench.out) == plain


def test_a_cell_that_fails_is_reported_and_the_rest_finish(bench, plain):
    trouble = "[bold]=1+1 \x1b[31m"
    bench.write(grid={"agent.trouble": [trouble, ""], "solver.gamma": [0.0]})
    output = bench.sweep(status=1, FORCE_COLOR="1", TERM="xterm", COLUMNS="300")
    assert r"failed: RuntimeError: [bold]=1+1 \x1b[31m" in output.partition("warning: ")[2]
    assert output.count("warning: ") == 1 and trouble not in output
    assert "1 of 2 cells failed" in output
    assert outcome(bench.out)[0] == plain[0][:6]
    (error,) = bench.out.glob("cells/*/error.txt")
    assert "in fit_times" in error.read_text()


@pytest.mark.parametrize("size", ["4", "lots", "-1GB", "0B"])
def test_a_memory_budget_needs_a_size_and_a_unit(bench, size):
    with pytest.raises(InputError, match="--memory takes a size"):
        sweep_command.command(bench.path / "files" / "sweep.toml", bench.out, memory=size)
    assert not bench.out.exists()
