"""Times the real `phimdp run --out` command, from its start to its exit."""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

STEPS = 10_000
FEW, MANY = 128, 1_152  # whole batches, on one core and on two
XLA_DEFAULT = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1024"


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

    def further_seed(self) -> float:
        """The seconds that one more `paper` seed takes, once a batch is compiled."""
        return (self.run("paper", MANY) - self.run("paper", FEW)) / (MANY - FEW)


def time_commands(rounds: int) -> dict[str, list[float]]:
    """Each case's seconds in every round. Taking turns spreads a slow spell over all the cases."""
    times = defaultdict(list)
    with tempfile.TemporaryDirectory() as caches:
        batches = {
            "two cores": Commands(Path(caches)),
            "one core": Commands(Path(caches), cores=1),
            "small loops": Commands(Path(caches), xla_flags=XLA_DEFAULT),
        }
        for commands in batches.values():
            commands.run("paper", FEW)
        batches["two cores"].run("paper", 10, 10 * STEPS)
        for number in range(rounds):
            fresh = Commands(Path(caches, str(number)))
            for cache in ("cold", "warm"):
                times[f"paper {cache}"].append(fresh.run("paper", 10))
                times[f"auto {cache}"].append(fresh.run("auto", 8) / 8)
            times["longer"].append(batches["two cores"].run("paper", 10, 10 * STEPS))
            for name, commands in batches.items():
                times[name].append(commands.further_seed())
    return times
