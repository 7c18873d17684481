"""Test-wide settings. Compiling takes most of the time, so it is made cheap and is shared."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata

import pytest
from packaging.version import Version

from phimdp_jax.cli.runtime import WHOLE_LOOPS

# Set before JAX is imported, and inherited by worker processes and by the commands under test.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="phimdp-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# With the flag that the command would add, commands and tests in this process share their code.
_flags = f"--xla_backend_optimization_level=0 {WHOLE_LOOPS}"
if Version(metadata.version("jaxlib")) < Version("0.11.2"):  # later ones abort on this flag
    _flags += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _flags)
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")


@pytest.fixture(scope="session")
def phimdp():
    """Runs the real command; `env` adds environment variables."""

    def run(*arguments, cwd=None, env=None):
        command = [sys.executable, "-m", "phimdp_jax", *map(str, arguments)]
        environment = os.environ | (env or {})
        return subprocess.run(
            command, capture_output=True, encoding="utf-8", cwd=cwd, env=environment, timeout=500
        )

    return run


def pytest_collection_modifyitems(items):
    """The slowest folder goes first, so that no worker is left alone with it at the end."""
    items.sort(key=lambda item: item.path.parent.name != "testing")
