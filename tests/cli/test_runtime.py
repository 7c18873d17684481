"""The settings that the command makes for its own process."""

import os
import shutil
import subprocess
import sys

import pytest

from phimdp_jax.runs.painter import curves_png, painter
from phimdp_jax.runs.statistics import Checkpoint

COMPILE_SOMETHING = """
from phimdp_jax.cli import runtime
runtime.configure_jax()
import numpy as np
from phimdp_jax.execution.programs import Program
print(Program(lambda x: x + 1)((), (), [np.int32(1)])()[0])
"""
COMPILE_A_WIDE_LOOP = """
from phimdp_jax.cli import runtime
runtime.configure_jax()
import jax
loop = jax.jit(lambda x, n: jax.lax.fori_loop(0, n, lambda _, x: x * x, x))
print("xla_cpu_small_call" in loop.lower(jax.numpy.ones(10_000), 3).compile().as_text())
"""


def output_of(script, folder, prefix=(), **variables):
    env = {key: value for key, value in os.environ.items() if not key.startswith(("JAX_", "XLA_"))}
    env |= {"XDG_CACHE_HOME": str(folder), "JAX_PLATFORMS": "cpu", **variables}
    command = [*prefix, sys.executable, "-c", script]
    finished = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    assert finished.stderr == ""
    return finished.stdout.strip()


def compile_with_cache_in(folder, prefix=()):
    assert output_of(COMPILE_SOMETHING, folder, prefix) == "2"


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the folder on Linux")
class TestCompiledCode:
    def test_it_is_kept_in_the_users_cache_folder(self, tmp_path):
        compile_with_cache_in(tmp_path)
        assert list((tmp_path / "phimdp-jax" / "compiled").iterdir())

    def test_an_entry_that_was_cut_short_is_written_again(self, tmp_path):
        compile_with_cache_in(tmp_path)
        (entry,) = (p for p in tmp_path.rglob("programs/*") if b"piece_" in p.read_bytes())
        entry.write_bytes(entry.read_bytes()[:100])
        compile_with_cache_in(tmp_path)  # which allows no warning
        assert entry.stat().st_size > 100

    def test_a_folder_that_cannot_be_made_is_done_without(self, tmp_path):
        (tmp_path / "file").touch()
        compile_with_cache_in(tmp_path / "file")

    def test_a_read_only_folder_is_not_written(self, tmp_path):
        folder = tmp_path / "phimdp-jax" / "compiled"
        folder.mkdir(parents=True)
        folder.chmod(0o555)
        prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        if prefix and not (shutil.which("setpriv") and _is_refused([*prefix, "touch"], folder)):
            pytest.skip("root may write anywhere, and cannot give that up here")
        compile_with_cache_in(tmp_path, prefix)
        assert not list(folder.iterdir())


def _is_refused(command, folder):
    finished = subprocess.run([*command, folder / "probe"], capture_output=True, text=True)
    return finished.returncode != 0 and finished.stderr.startswith("touch")


class TestWholeLoops:
    def test_xla_still_knows_the_option(self, tmp_path):
        assert output_of(COMPILE_A_WIDE_LOOP, tmp_path) == "True"

    def test_the_users_own_threshold_stands(self, tmp_path):
        own = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1024"
        assert output_of(COMPILE_A_WIDE_LOOP, tmp_path, XLA_FLAGS=own) == "False"

    def test_flags_in_a_file_are_left_alone(self, tmp_path):
        (file := tmp_path / "flags").write_text("--xla_backend_optimization_level=0")
        assert output_of(COMPILE_SOMETHING, tmp_path, XLA_FLAGS=str(file)) == "2"


def test_a_small_run_imports_neither_scipy_nor_matplotlib(phimdp):
    quick = ("--set", "feature_map.name=window", "--set", "feature_map.k=1", "--seeds", 1)
    process = phimdp("run", "tiger", *quick, env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert (process.returncode, "jax" in imported) == (0, True)
    assert not imported & {"scipy", "matplotlib"}


def test_the_second_process_draws_the_same_curve(monkeypatch):
    request = ({"a": [Checkpoint(5_000, 2, 0.5, 0.4, 0.6, 0.5, 0.4, 3)]}, "tiger", "gain", 1.0)
    expected = curves_png(*request)
    monkeypatch.delattr("phimdp_jax.runs.painter.curves_png")  # no falling back
    with painter() as draw:
        assert draw(*request) == expected
