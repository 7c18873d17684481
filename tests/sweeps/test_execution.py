"""Storing, continuing and refusing, in this process."""

import errno
import itertools
import os
import shutil

import jax
import pytest

import phimdp_jax as phi
from phimdp_jax.execution import waiting
from phimdp_jax.sweeps.execution import ThisProcess, open_folder, run_missing
from phimdp_jax.sweeps.planning import plan_sweep
from phimdp_jax.sweeps.sweep_file import read_sweep_file
from tests.sweeps import support
from tests.sweeps.support import TWO_SEEDS, outcome, read_rows, write_sweep


class Recording(ThisProcess):
    def __init__(self, slots):
        self.chunks, self.slots = [], lambda: slots

    def run(self, chunks, progress):
        for chunk, results in super().run(chunks, progress):
            self.chunks.append(chunk.seeds)
            yield chunk, results


def sweep(file, out, memory=TWO_SEEDS, slots=1):
    """Returns the seeds of each chunk that ran."""
    plan, runner = plan_sweep(read_sweep_file(file)), Recording(slots)
    with open_folder(plan, out) as folder:
        assert not run_missing(plan, folder, runner, memory)
    return runner.chunks


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_asking_for_more_seeds_runs_only_the_new_ones(tmp_path, plain):
    out = tmp_path / "out"
    assert sweep(write_sweep(tmp_path, seeds=3), out) == [[0, 1], [2]] * 2
    assert sweep(write_sweep(tmp_path), out) == [[3, 4], [5]] * 2
    assert outcome(out) == plain
    assert sweep(write_sweep(tmp_path, seeds=2), out) == []
    assert outcome(out) == plain  # asking for fewer loses nothing


def test_chunks_are_narrowed_so_that_no_worker_idles(tmp_path):
    chunks = sweep(write_sweep(tmp_path), tmp_path / "out", memory=2**30, slots=6)
    assert chunks == [[0, 1], [2, 3], [4, 5]] * 2


def test_cells_that_differ_in_numbers_share_one_compilation(tmp_path, monkeypatch):
    sweep(write_sweep(tmp_path, grid={}, seeds=3), tmp_path / "one cell")
    monkeypatch.setattr(waiting, "compiling", lambda: pytest.fail("a later cell compiled"))
    grid = {"solver.gamma": [0.5, 1], "cost.beta": [0.1, 2], "solver.eta": [0.1, 0.2]}
    assert len(sweep(write_sweep(tmp_path, grid=grid, seeds=3), tmp_path / "out")) == 16


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    file = write_sweep(tmp_path, seeds=4, grid={})
    sweep(file, tmp_path / "unbroken")
    for room in itertools.count():
        writes, out = itertools.count(), tmp_path / f"room-{room}"

        def fsync(descriptor, writes=writes, room=room):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                sweep(file, out)
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC
        sweep(file, out)
        assert contents(out) == contents(tmp_path / "unbroken")
    assert room > 10


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    sweep(write_sweep(folder, seeds=2), folder / "out")
    return folder / "out"


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"steps": 400}, "steps was 300 and is now 400"),
        ({"cost.beta": 0.5}, "cost.beta was 0.1 and is now 0.5"),
        ({"grid": {"solver.gamma": [0.0, 0.9, 0.5]}}, "had no cell paper, solver.gamma=0.5"),
        ({"grid": {"solver.gamma": [0.0]}}, "solver.gamma=0.9 on .* is no longer in it"),
    ],
)
def test_a_folder_of_another_config_is_refused(tmp_path, out, finished, changes, reason):
    with pytest.raises(phi.InputError, match=reason):
        sweep(write_sweep(tmp_path, **changes), out)
    assert contents(out) == contents(finished)


def test_a_model_is_known_by_its_content_and_not_by_its_place(tmp_path, out):
    file = write_sweep(tmp_path, seeds=2, grid={"solver.gamma": [0.9, 0.0]})
    assert sweep(file, out) == []
    (tmp_path / support.ENV).write_text(support.MODEL.replace("-3", "-4"))
    with pytest.raises(phi.InputError, match=r"the content of .* has changed"):
        sweep(file, out)


def test_other_versions_of_the_code_are_refused(tmp_path, out):
    config = out / "run.toml"
    config.write_text(config.read_text().replace(f'\njax = "{jax.__version__}"', '\njax = "0.1"'))
    with pytest.raises(phi.InputError, match=r"jax was version 0\.1"):
        sweep(write_sweep(tmp_path), out)


def test_other_results_are_never_overwritten(tmp_path, out):
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "results.csv").write_text("precious")
    with pytest.raises(phi.InputError, match="already holds results"):
        sweep(write_sweep(tmp_path), tmp_path / "theirs")
    assert [path.name for path in (tmp_path / "theirs").iterdir()] == ["results.csv"]
    with pytest.raises(phi.InputError, match="already holds results"):
        phi.run("tiger", out=out)


def test_a_damaged_chunk_is_named_and_runs_again_once_deleted(tmp_path, out, finished):
    chunk = next(out.glob("cells/*/chunks/*.json"))
    chunk.write_text(chunk.read_text()[:100])
    with pytest.raises(phi.InputError, match=r"from-seed-0\.json is damaged.*delete it"):
        sweep(write_sweep(tmp_path, seeds=2), out)
    chunk.rename(chunk.with_name(".from-seed-0.json.0.tmp"))  # as a killed writer leaves it
    assert sweep(write_sweep(tmp_path, seeds=2), out) == [[0, 1]]
    assert contents(out) == contents(finished)


def test_a_failed_cell_is_tried_again_and_its_error_goes(tmp_path, finished):
    class Failing(ThisProcess):
        def run(self, chunks, progress):
            return ((chunk, MemoryError("no room")) for chunk in chunks)

    file, out = write_sweep(tmp_path, seeds=2), tmp_path / "out"
    plan = plan_sweep(read_sweep_file(file))
    with open_folder(plan, out) as folder:
        assert run_missing(plan, folder, Failing()) == plan.cells.keys()
        assert {folder.error(name) for name in plan.cells} == {"MemoryError: no room"}
    sweep(file, out)
    assert contents(out) == contents(finished)


def test_a_cell_keeps_a_config_that_builds_its_agent_again(finished):
    row = read_rows(finished)[-1]
    stored = phi.make_agent(config=finished / "cells" / row["cell"] / "run.toml")
    assert stored == phi.make_agent(settings=support.SETTINGS | {"solver.gamma": 0.9})
