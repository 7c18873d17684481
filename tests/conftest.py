"""Test-wide settings. Compiling takes most of the time, so it is made cheap and is shared."""

import atexit
import gc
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
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# Most code runs once, so it is not optimised. The pieces of a run set a level of their own.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "true")
# With the flag that the command would add, commands and tests in this process share their code.
_flags = f"{WHOLE_LOOPS} --xla_cpu_parallel_codegen_split_count=1"  # the other core is busy
if Version(metadata.version("jaxlib")) < Version("0.11.2"):  # later ones abort on this flag
    _flags += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _flags)
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "false")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles the package again
gc.set_threshold(200_000)  # tracing makes millions of lasting objects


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
