"""A run that is cut short keeps what it reached, and `--resume` ends as an unbroken run does."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import gymnasium as gym
import pytest

import phimdp_jax as phi
from phimdp_jax.learning.compiled import InJit
from phimdp_jax.reports.study import read_study
from phimdp_jax.runs import folder as folders
from tests.cli.in_process import invoke

QUICK = {"feature_map.name": "window", "feature_map.k": 1}
FLAGS = [f"--set={key}={value}" for key, value in QUICK.items()]


class Fragile(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(2), gym.spaces.Discrete(2)
    error, steps, longest = None, 0, 0

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        self.steps += 1
        Fragile.longest = max(Fragile.longest, self.steps)
        if self.steps == 5_500 and self.error:
            raise self.error("no map.png")
        return int(action), self.np_random.random() * action, self.steps % 7 == 0, False, {}


gym.register("Fragile-v0", Fragile)


def stored(folder):
    """Traces are listed by seed, since a kill between two seeds' files divides their batch."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != folders.LOCK)
    files = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
    for path in (folder / folders.TRACES).glob("*.json"):
        batch = json.loads(files.pop(str(path.relative_to(folder))))
        for seed, *trace in zip(*map(batch.pop, ("seeds", "bits", "swap_rates")), strict=True):
            files.setdefault(f"traces of seed {seed}", []).append((trace, batch))
    return files


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "active-lz"])
def test_a_simulators_error_keeps_its_type_and_the_checkpoint_before_it(
    preset, tmp_path, monkeypatch, capsys
):
    flags = FLAGS if preset == "paper" else []
    run = ("run", "gym:Fragile-v0", "--preset", preset, *flags, "--seeds=1", "--seed=3")
    run += ("--steps=6000", "--out")
    invoke(capsys, *run, tmp_path / "unbroken")
    with monkeypatch.context() as patch, pytest.raises(FileNotFoundError) as raised:
        patch.setattr(Fragile, "error", FileNotFoundError)
        invoke(capsys, *run, tmp_path / "out")
    where, kept = raised.value.__notes__
    assert where.endswith("in seed 3, at step 5,500.") and "as far as step 5,000" in kept
    unbroken, part = stored(tmp_path / "unbroken"), stored(tmp_path / "out")
    assert part["results.csv"].splitlines() == unbroken["results.csv"].splitlines()[:2]
    assert ("controllers/seed-3.json" in part) == (preset == "paper")
    monkeypatch.setattr(Fragile, "longest", 0)
    if preset == "paper":
        assert invoke(capsys, *run, tmp_path / "out", "--resume").status == 0
        assert Fragile.longest == 5_000  # an evaluation: learning took only the last 1,000
        rows = stored(tmp_path / "out")["results.csv"].splitlines()
        assert rows[:2] == unbroken["results.csv"].splitlines()[:2] and b",3,6000," in rows[2]
    else:
        with pytest.warns(UserWarning, match="starts again at step 0"):
            assert invoke(capsys, *run, tmp_path / "out", "--resume").status == 0
        assert stored(tmp_path / "out") == unbroken


def test_an_interrupt_says_what_was_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Fragile, "error", KeyboardInterrupt)
    done = invoke(capsys, "run", "gym:Fragile-v0", *FLAGS, "--seeds=1", "--out", tmp_path)
    assert done.status == 130
    assert "Interrupted." in done.err and "--resume" in done.err
    refused = invoke(capsys, "run", "gym:Fragile-v0", *FLAGS, "--seeds=1", "--out", tmp_path)
    assert (refused.status, "--resume" in refused.err) == (2, True)


SMALL_BATCHES = """
from phimdp_jax import cli
from phimdp_jax.runs import ledger, running
running.batch_size, ledger.STORE_EVERY = (lambda *_: 2), 0
cli.main()
"""


@pytest.mark.slow
def test_a_run_that_is_killed_at_random_moments_ends_the_same(tmp_path):
    def start(out):
        run = ["run", "tiger", *FLAGS, "--seeds=36", "--save-history", "--resume", "--out", out]
        return subprocess.Popen([sys.executable, "-c", SMALL_BATCHES, *run], stdout=subprocess.PIPE)

    assert start(tmp_path / "unbroken").wait() == 0
    chance, results = random.Random(0), tmp_path / "out/results.csv"
    for wanted in sorted(chance.sample(range(1, 2_500), 2)):  # bytes of rows, of about 7,000
        with start(tmp_path / "out") as process:
            while process.poll() is None and not (
                results.exists() and results.stat().st_size > wanted
            ):
                time.sleep(0.002)
            time.sleep(chance.random() / 50)
            os.kill(process.pid, signal.SIGKILL)
    assert stored(tmp_path / "out") != stored(tmp_path / "unbroken")
    assert start(tmp_path / "out").wait() == 0
    assert stored(tmp_path / "out") == stored(tmp_path / "unbroken")


def test_only_the_same_run_is_resumed_and_a_finished_one_is_read_back(tmp_path):
    def run(**changes):
        options = {"settings": QUICK, "seeds": 2, "steps": 6_000, "out": tmp_path, "resume": True}
        return phi.run("tiger", **options | changes)

    first, again = run(), run()
    assert again.rows == first.rows and str(again.controllers[1]) == str(first.controllers[1])
    with pytest.raises(phi.InputError, match=r"run\.steps was 6000, and is now 5000"):
        run(steps=5_000)
    with pytest.raises(phi.InputError, match=r"solver\.eta was 0\.01, and is now 0\.5"):
        run(settings=QUICK | {"solver.eta": 0.5})
    with pytest.raises(phi.InputError, match="needs the output folder"):
        run(out=None)
    with folders.locked(tmp_path, "run"), pytest.raises(phi.InputError, match="in use"):
        run()
    (tmp_path / "results.csv").write_text("seed,steps\n0,many\n")
    with pytest.raises(phi.InputError, match=r"results\.csv, line 2"):
        run()


def test_a_finished_run_goes_on_as_if_it_had_been_longer(tmp_path, monkeypatch):
    def run(out, steps):
        return phi.run("tiger", settings=QUICK, seeds=2, steps=steps, out=out, resume=True).rows

    whole, _ = run(tmp_path / "whole", 15_000), run(tmp_path / "parts", 10_000)
    gathered, gather = [], InJit.gather
    monkeypatch.setattr(InJit, "gather", lambda *given: gathered.append(given[2]) or gather(*given))
    assert run(tmp_path / "parts", 15_000) == whole
    assert min(gathered) > 10_000
    assert stored(tmp_path / "parts") == stored(tmp_path / "whole")
    assert phi.FittingLearner.load(tmp_path / "parts/learners/seed-1.npz").steps == 15_000


def test_a_run_behind_a_perception_goes_on_from_its_own_steps(tmp_path):
    settings = QUICK | {"perception.name": "learned-tests", "agent.initial_steps": 200}
    options = {"settings": settings, "seeds": 1, "out": tmp_path, "save_history": True}
    phi.run("gym:CartPole-v1", steps=300, **options)
    first = (tmp_path / "histories/seed-0.csv").read_text().splitlines()
    rows = phi.run("gym:CartPole-v1", steps=400, resume=True, **options).rows
    then = (tmp_path / "histories/seed-0.csv").read_text().splitlines()
    assert [row["steps"] for row in rows] == [300, 400]
    assert then[: len(first) - 1] == first[:-1] and len(then) == len(first) + 100


def test_the_curve_has_early_points_that_the_results_lack(tmp_path):
    plain = phi.run("tiger", settings=QUICK, seeds=2, steps=10_000)
    assert phi.run("tiger", settings=QUICK, seeds=2, steps=10_000, out=tmp_path).rows == plain.rows
    (entry,) = read_study(tmp_path).problems[0].entries
    assert {row["steps"] for row in entry.rows} == {5_000, 10_000}
    assert {row["steps"] for row in entry.early_rows} == {1_000, 1_500, 2_500, 3_500}
