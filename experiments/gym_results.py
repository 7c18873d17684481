"""Prints the table of results in docs/gymnasium.md: `python -m experiments.gym_results`."""

import argparse
import csv
import statistics
import tempfile
from pathlib import Path

from experiments.command_cost import measure

ENVS = (
    "gym:CliffWalking-v1",
    "gym:FrozenLake-v1",
    "gym:Taxi-v4",
    "gym:Blackjack-v1",
    "gym:popgym:popgym-RepeatPreviousEasy-v0",
    "gymnax:MemoryChain-bsuite",
    "gym:minigrid:MiniGrid-MemoryS7-v0",
)
OWN_OPTIONS = {ENVS[-1]: ["--set=env.observation_keys=image"]}
HEADER = ("Environment", "Median return", "Each seed", "Median states", "CPU s", "Peak MB")


def result_row(env: str, steps: int, options: list[str]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        cost = measure(
            "run", env, "--steps", steps, "--out", folder, *options, *OWN_OPTIONS.get(env, ())
        )
        with Path(folder, "results.csv").open(encoding="utf-8") as file:
            last = [row for row in csv.DictReader(file) if int(row["steps"]) == steps]
    returns = [float(row["episode_return"]) for row in last]
    return [
        f"`{env}`",
        _figure(statistics.median(returns)),
        ", ".join(map(_figure, returns)),
        f"{statistics.median(int(row['states']) for row in last):,.0f}",
        f"{cost.cpu_seconds:,.0f}",
        f"{cost.peak_megabytes:,.0f}",
    ]


def _figure(value: float) -> str:
    return f"{round(value, 2 if abs(value) < 10 else 0) + 0.0:g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=ENVS, metavar="ENV")
    parser.add_argument("--preset", default="paper")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--seeds", default="4")
    parser.add_argument("--steps", type=int, default=50_000)
    arguments = parser.parse_args()
    options = ["--preset", arguments.preset, "--seeds", arguments.seeds]
    options += [f"--set={assignment}" for assignment in arguments.set]
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for env in arguments.envs:
        print(f"| {' | '.join(result_row(env, arguments.steps, options))} |", flush=True)


if __name__ == "__main__":
    main()
