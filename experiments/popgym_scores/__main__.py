"""Runs POPGym's Easy tasks, and redraws the scoreboard in docs/results.md.

python -m experiments.popgym_scores [--tasks NAME...]
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium

from experiments import pages
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.support.atomic import write_atomically

STORED = Path(__file__).parent / "results" / "auto.csv"
STEPS, SEEDS = 200_000, (1_000, 1_001)
PATIENCE = 1_800  # seconds for one seed, which leaves room for a slow machine
RANDOM_EPISODES = 300
# What each task asks for, and the best return of Morad et al. (2023) where a copy was at hand.
TASKS = {
    "RepeatFirst": ("one early symbol", 1.0),
    "RepeatPrevious": ("the symbol 4 steps back", 1.0),
    "PositionOnlyCartPole": ("speeds, from positions", 1.0),
    "VelocityOnlyCartpole": ("positions, from speeds", None),
    "NoisyPositionOnlyCartPole": ("speeds, from noisy positions", 0.995),
    "HigherLower": ("which cards are gone", 0.529),
    "MultiarmedBandit": ("what each of 10 arms paid", 0.631),
    "CountRecall": ("two running counts", 0.509),
    "Autoencode": ("a sequence of 52 cards", -0.283),
    "Concentration": ("where 52 cards lie", None),
    "Battleship": ("which of 64 squares were shot at", None),
    "MineSweeper": ("what 16 squares showed", None),
    "LabyrinthExplore": ("the cells visited in a new maze", None),
    "LabyrinthEscape": ("the dead ends of a new maze", None),
}


def random_return(name: str) -> float:
    env, total = gymnasium.make(f"popgym:popgym-{name}Easy-v0"), 0.0
    env.action_space.seed(0)
    for episode in range(RANDOM_EPISODES):
        env.reset(seed=episode)
        while True:
            _, reward, terminated, truncated, _ = env.step(env.action_space.sample())
            total += float(reward)
            if terminated or truncated:
                break
    return total / RANDOM_EPISODES


def learned(name: str, seed: int) -> dict[str, Any]:
    """The sampled return and the states, or what went wrong."""
    command = [sys.executable, "-m", "phimdp_jax", "run", f"gym:popgym:popgym-{name}Easy-v0"]
    command += ["--preset=auto", "--seeds=1", f"--seed={seed}", f"--steps={STEPS}"]
    with tempfile.TemporaryDirectory() as folder:
        command += [f"--checkpoints={STEPS}", f"--out={folder}"]
        start = time.perf_counter()
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            return {"failure": f"not done in {PATIENCE} s"}
        if done.returncode:
            print(done.stderr)
            return {"failure": "refused" if done.returncode == 2 else "failed"}
        *_, row = csv.DictReader(Path(folder, "results.csv").read_text().splitlines())
    seconds = round(time.perf_counter() - start)
    score = round(float(row["episode_return"]), 4)
    return {"score": score, "states": row["states"], "map": row["map"], "seconds": seconds}


def stored() -> list[dict[str, Any]]:
    return list(csv.DictReader(STORED.read_text().splitlines())) if STORED.exists() else []


def scoreboard() -> str:
    lines = []
    for name, (memory, best) in TASKS.items():
        rows = [row for row in stored() if row["task"] == name]
        found = [row.get("failure") or f"{float(row['score']):.2f}" for row in rows]
        chance = f"{float(rows[0]['random']):.2f}" if rows else ""
        published = "" if best is None else f"{best:.2f}"
        lines.append([name, memory, chance, ", ".join(found) or "not run", published])
    return pages.table(["Task", "What to remember", "Random", "`auto`", "Published"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tasks", nargs="*", choices=TASKS, default=list(TASKS))
    for name in parser.parse_args().tasks:
        rows, chance = [], round(random_return(name), 4)
        for seed in SEEDS:
            rows.append({"task": name, "seed": seed, "random": chance} | learned(name, seed))
            print(rows[-1], flush=True)
            if "failure" in rows[-1]:
                break
        rows += [row for row in stored() if row["task"] != name]
        write_atomically(STORED, to_csv(sorted(rows, key=lambda r: list(TASKS).index(r["task"]))))
    pages.refill(pages.DOCS / "results.md", {"popgym": scoreboard()})


if __name__ == "__main__":
    main()
