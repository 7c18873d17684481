"""Time and memory of `phimdp sweep` as the number of seeds grows; prints a Markdown table.

    python -m experiments.many_seeds

Each size is a fresh process with a fresh folder, timed from start to exit. One untimed sweep comes
first, to fill the cache of compiled code. Needs Linux or macOS.
"""

import argparse
import platform
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import tomli_w

from experiments import command_cost
from phimdp_jax.execution.threads import usable_cores

MEMORY_TARGET = 4e9  # bytes


class Measurement(NamedTuple):
    seeds: int
    seconds: float
    peak_bytes: float  # resident


def measure(env: str, preset: str, steps: int, seeds: int) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder) / "sweep.toml", Path(folder) / "out"
        file.write_text(
            tomli_w.dumps({"envs": [env], "presets": [preset], "seeds": seeds, "steps": steps})
        )
        start = time.perf_counter()
        cost = command_cost.measure("sweep", file, "--out", out)
        seconds = time.perf_counter() - start
    return Measurement(seeds, seconds, cost.peak_megabytes * 1e6)


def table(measurements: list[Measurement]) -> str:
    """Time is linear in seeds if each further seed costs the same in every row."""
    lines = [
        "| Seeds | Time (s) | ms per seed | ms per further seed | Peak memory (GB) |",
        "|--:|--:|--:|--:|--:|",
    ]
    for before, now in zip([None, *measurements], measurements, strict=False):
        further = ""
        if before is not None:
            further = f"{1000 * (now.seconds - before.seconds) / (now.seeds - before.seeds):.0f}"
        each = f"{1000 * now.seconds / now.seeds:.0f}"
        cells = (
            f"{now.seeds:,}",
            f"{now.seconds:.1f}",
            each,
            further,
            f"{now.peak_bytes / 1e9:.2f}",
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[512, 1024, 2048, 4096])
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--env", default="tiger")
    parser.add_argument("--preset", default="paper")
    options = parser.parse_args()
    sizes = sorted(set(options.seeds))
    _, *measurements = (
        measure(options.env, options.preset, options.steps, seeds) for seeds in (sizes[0], *sizes)
    )
    print(
        f"`{options.preset}` on `{options.env}`, {options.steps:,} steps; {usable_cores()} cores, "
        f"{platform.machine()} {platform.system()}, JAX {metadata.version('jax')}.\n"
    )
    print(table(measurements))
    if max(each.peak_bytes for each in measurements) >= MEMORY_TARGET:
        sys.exit(f"over the target of {MEMORY_TARGET / 1e9:g} GB")


if __name__ == "__main__":
    main()
