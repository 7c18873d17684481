"""What a `phimdp` command costs in a process of its own. It needs Unix."""

import os
import resource
import subprocess
import sys
import time
from typing import NamedTuple


class Cost(NamedTuple):
    cpu_seconds: float
    peak_megabytes: float
    seconds: float = 0  # by the clock


def peak_megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(
    *arguments: object, python: str = sys.executable, env: dict[str, str] | None = None
) -> Cost:
    """Run the command, and let only its errors through."""
    # -P keeps a checkout in the working folder from standing in for what `python` has installed.
    command, start = [python, "-P", "-m", "phimdp_jax", *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=env
    ) as process:
        assert process.stderr is not None
        messages = process.stderr.read().decode(errors="replace")
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{messages}")
    return Cost(usage.ru_utime + usage.ru_stime, peak_megabytes(usage), time.perf_counter() - start)
