"""One small sweep for all the tests that run one, so that they share compiled code."""

import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import tomli_w

ENV = "=1+1 [bold] <script>.pomdp" if os.name == "posix" else "=1+1 [bold].pomdp"
MODEL = """
discount: 0.9
values: reward
states: dry wet
actions: wait dig
observations: dust mud
T: wait
0.8 0.2
0.3 0.7
T: dig
uniform
O: *
0.75 0.25
0.2 0.8
R: dig : dry : * : * -3
R: dig : wet : * : * 2
"""
STEPS, SEEDS, GAMMAS = 300, 6, (0.0, 0.9)
SETTINGS = {"feature_map.name": "window", "agent.initial_steps": 100, "agent.loop_steps": 100}
TWO_SEEDS = 150_000  # bytes


def write_sweep(folder, **changes):
    folder.mkdir(exist_ok=True)
    (folder / ENV).write_text(MODEL)
    grid = {"solver.gamma": list(GAMMAS)}
    document = {"envs": [ENV], "seeds": SEEDS, "steps": STEPS, **SETTINGS, "grid": grid}
    (folder / "sweep.toml").write_text(tomli_w.dumps(document | changes))
    return folder / "sweep.toml"


def read_rows(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def outcome(folder, gamma=None):
    """Each row's figures, and each controller's file, by grid value and seed."""
    rows, controllers = [], {}
    for row in read_rows(folder):
        cell = folder / "cells" / row.pop("cell") if "cell" in row else folder
        key = (float(row.pop("solver.gamma", gamma)), int(row["seed"]))
        rows.append((key, {c: row[c] for c in row if c not in ("env", "agent", "agent.trouble")}))
        controllers[key] = (cell / "controllers" / f"seed-{row['seed']}.json").read_text()
    return rows, controllers


def install_plugin(folder, version="1.0"):
    """Make `folder` an installation of the watched agent, for PYTHONPATH."""
    info = folder / f"watched_agent-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: watched-agent\nVersion: {version}"
    )
    (info / "entry_points.txt").write_text("[phimdp_jax.agents]\nwatched = watched_agent:Watched\n")
    shutil.copy(Path(__file__).with_name("watched_agent.py"), folder)
    return str(folder)


class Bench:
    """A folder with the sweep and the watched agent in it, and the processes started there."""

    def __init__(self, path):
        self.path, self.out, self._log, self._processes = path, path / "out", path / "log", []
        self.env = {"PYTHONPATH": install_plugin(path / "site"), "WATCH_LOG": str(self._log)}
        self.write()

    def write(self, **changes):
        write_sweep(self.path / "files", **{"agent.name": "watched"} | changes)

    def start(self, module, *arguments, cwd=None, **env):
        process = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            cwd=cwd or self.path,
            env=os.environ | self.env | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self._processes.append(process)
        return process

    def start_sweep(self, *options, memory=TWO_SEEDS, **env):
        arguments = ("files/sweep.toml", "--out", "out", "--memory", f"{memory}B", *options)
        return self.start("phimdp_jax", "sweep", *arguments, **env)

    def sweep(self, *options, status=0, **env):
        return finish(self.start_sweep(*options, **env), status)

    def events(self, start=""):
        lines = self._log.read_text().splitlines() if self._log.exists() else []
        return [line for line in lines if line.startswith(start)]

    def close(self):
        for process in self._processes:
            process.kill()
            process.communicate()


def finish(process, status=0):
    """What the process printed, on both streams."""
    output = "".join(process.communicate(timeout=600))
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def wait_for(condition, process):
    deadline = time.monotonic() + 600
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)
