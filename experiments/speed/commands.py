"""Times the real `phimdp run --out` command, from its start to its exit."""

import dataclasses
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STEPS = 10_000


@dataclasses.dataclass(frozen=True)
class Commands:
    """Runs share a cache of compiled code, which starts empty."""

    cache: Path
    cores: int = 2
    xla_flags: str = ""

    def run(self, preset: str, seeds: int, steps: int = STEPS) -> float:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
        chosen = sorted(os.sched_getaffinity(0))[: self.cores]
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "phimdp_jax", "run", "tiger", "--out", out]
            command += ["--preset", preset, "--seeds", str(seeds), "--steps", str(steps)]
            start = time.perf_counter()
            finished = subprocess.run(
                ["taskset", "--cpu-list", ",".join(map(str, chosen)), *command],
                env=inherited | {"XDG_CACHE_HOME": str(self.cache), "XLA_FLAGS": self.xla_flags},
                capture_output=True,
                text=True,
            )
            seconds = time.perf_counter() - start
        if finished.returncode != 0:
            sys.exit(f"{' '.join(command)} failed:\n{finished.stderr}")
        return seconds

    def cold_and_warm(self, preset: str, seeds: int, steps: int = STEPS) -> tuple[float, float]:
        """The seconds of a first run, and the median of the next five."""
        cold, *warm = (self.run(preset, seeds, steps) for _ in range(6))
        return cold, statistics.median(warm)


def further_seed(setups: list[Commands], few: int = 128, many: int = 1_152) -> list[float]:
    """The seconds that one more `paper` seed takes in full batches: medians of three rounds."""
    for setup in setups:
        setup.run("paper", few)
    rounds = [[s.run("paper", many) - s.run("paper", few) for s in setups] for _ in range(3)]
    return [statistics.median(times) / (many - few) for times in zip(*rounds, strict=True)]
