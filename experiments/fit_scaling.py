"""Prints how `fit` grows with its log: `python -m experiments.fit_scaling`.

The logs are CSV files of random play on Tiger. Each is fitted twice in a process of its own. The
time is that of the second fit, which reads the file again and compiles nothing; the memory is the
peak of the process. The first size shows what is fixed.
"""

import argparse
import multiprocessing
import random
import resource
import tempfile
import time
from pathlib import Path

import phimdp_jax as phi
from experiments.command_cost import Cost, peak_megabytes

SIZES = (1_000, 100_000, 300_000, 1_000_000)
HEADER = ("Rows", "CPU s", "Peak MB", "Extra µs a row", "Extra bytes a row")


def write_log(path: Path, rows: int) -> None:
    env = phi.make_environment("tiger")
    simulator, chance = env.open(0), random.Random(1)
    seen = simulator.reset()
    with path.open("w", encoding="utf-8") as file:
        file.write("observation,action,reward\n")
        for _ in range(rows):
            action = chance.randrange(env.spec.num_actions)
            after, reward, _, _ = simulator.step(action)
            file.write(f"{env.spec.observations[seen]},{env.spec.actions[action]},{reward:g}\n")
            seen = after


def split(path: Path, files: int) -> Path:
    """The same rows, in a folder of so many files."""
    header, *rows = path.read_text(encoding="utf-8").splitlines(keepends=True)
    (folder := path.with_name("parts")).mkdir()
    for number in range(files):
        part = rows[number * len(rows) // files : (number + 1) * len(rows) // files]
        (folder / f"{number}.csv").write_text(header + "".join(part), encoding="utf-8")
    return folder


def cost_of_fit(rows: int, preset: str, rows_a_file: int | None) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, "log.csv"), rows)
        path = split(path, rows // rows_a_file) if rows_a_file else path
        phi.fit(path, preset=preset)
        start = time.process_time()
        phi.fit(path, preset=preset)
        seconds = time.process_time() - start
    return Cost(seconds, peak_megabytes(resource.getrusage(resource.RUSAGE_SELF)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=SIZES, metavar="ROWS")
    parser.add_argument("--preset", default="auto")
    parser.add_argument("--rows-a-file", type=int, help="by default, there is one file")
    arguments = parser.parse_args()
    sizes, costs = sorted(set(arguments.sizes)), []
    print(f"| {' | '.join(HEADER)} |\n{'|---:' * len(HEADER)}|")
    for rows in sizes:
        with multiprocessing.get_context("spawn").Pool(1) as worker:
            costs.append(
                cost := worker.apply(cost_of_fit, (rows, arguments.preset, arguments.rows_a_file))
            )
        cells = [f"{rows:,}", f"{cost.cpu_seconds:.2f}", f"{cost.peak_megabytes:,.0f}"]
        for now, first in zip(cost[:2], costs[0][:2], strict=True):
            cells.append(f"{(now - first) * 1e6 / (rows - sizes[0]):.1f}" if len(costs) > 1 else "")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
