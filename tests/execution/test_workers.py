"""A run steps Gymnasium environments in other processes, and nothing else changes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium
import loky
import pytest

import phimdp_jax as phi
from phimdp_jax.execution.threads import usable_cores
from phimdp_jax.runs import helpers

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or usable_cores() < 2, reason="workers need Linux and two cores"
)

SOURCE = """
import multiprocessing, os, pathlib, random, signal, subprocess, termios, time
import gymnasium, numpy

MODULE = numpy.random.default_rng()

class Odd(Exception):
    def __init__(self, first, second):  # pickle cannot make it again
        super().__init__(f"{first} and {second}")

class Coin(gymnasium.Env):
    action_space = observation_space = gymnasium.spaces.Discrete(2)

    def __init__(self, fault=""):
        self.fault, self.coin, self.steps = fault, 0, 0
        self.program = subprocess.Popen(["sleep", "300"]) if fault == "server" else None

    def note(self, event):
        with pathlib.Path(__file__).with_name("events").open("a") as file:
            print(event, os.getpid(), file=file)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        if self.fault in ("stty", "tty"):
            terminal = 0 if self.fault == "stty" else os.open("/dev/tty", os.O_RDWR)
            termios.tcsetattr(terminal, termios.TCSANOW, termios.tcgetattr(terminal))
        return self.coin, {}

    def step(self, action):
        self.steps += 1
        if self.steps == 21:  # past the run's first trial
            self.note("began")
        if self.steps == 27 and multiprocessing.parent_process():
            if self.fault == "odd":
                raise Odd("this", "that")
            if self.fault == "exit":
                if not os.fork():  # it keeps the worker's pipe open
                    self.note("orphan")
                    time.sleep(300)
                time.sleep(0.2)
                os._exit(9)
            if self.fault == "wild":
                return 0, float("nan"), False, False, {}
            if self.fault == "hang":
                self.note("hung")
                time.sleep(300)
        drawn = (self.np_random, MODULE, random, numpy.random)
        reward, self.coin = float(action == self.coin), sum(g.random() < 0.5 for g in drawn) % 2
        return self.coin, reward, self.steps % 10 == 0, False, {}

    def close(self):
        if self.program:
            self.program.send_signal(signal.SIGINT)
            self.program.wait()
        if self.steps > 20:
            self.note("closed")

gymnasium.register("Coin-v0", entry_point=Coin)
"""
# Each starts the program that follows it. With `preexec_fn`, JAX would warn of a fork.
START = "; os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"
IN_TERMINAL = "import os, sys; os.login_tty(os.dup(0))" + START
# A shell's background job ignores SIGINT, and so would the command that it starts.
INTERRUPTIBLE = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL)" + START
RUN = ["run", "gym:coin:Coin-v0", "--seeds=3", "--steps=600", "--checkpoints=300"]
RUN += ["--set=feature_map.name=window", "--set=agent.initial_steps=300"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "coin.py").write_text(SOURCE)
    return tmp_path


def events(folder, kind):
    path = folder / "events"
    lines = path.read_text().splitlines() if path.exists() else []
    return sorted(int(line.split()[1]) for line in lines if line.startswith(kind))


def test_workers_take_a_share_close_what_they_open_and_change_no_result(phimdp, folder):
    processes = {}
    for fork in ("true", "false"):
        options = [f"--set=env.fork={fork}", "--out", folder / fork, "--save-history"]
        options.append("--set=env.kwargs.fault=server")
        env = {"PYTHONPATH": str(folder), "PYTHONWARNINGS": "always::DeprecationWarning"}
        finished = phimdp(*RUN, *options, env=env)
        assert finished.returncode == 0 and "fork" not in finished.stderr, finished.stderr
        assert len(events(folder, "began")) == 3 * 3  # one to learn in, and one a checkpoint
        assert events(folder, "closed") == events(folder, "began")
        processes[fork] = len(set(events(folder, "began")))
        (folder / "events").unlink()
    assert processes["true"] > processes["false"] == 1
    for name in ("results.csv", "controllers/seed-1.json", "histories/seed-1.csv"):
        assert (folder / "true" / name).read_bytes() == (folder / "false" / name).read_bytes()


@pytest.mark.parametrize(
    ("fault", "status", "expected"),
    [
        ("odd", 1, ['raise Odd("this", "that")', "Odd: this and that", "seed 1, at step 27"]),
        ("wild", 2, ["error: the environment gave the reward nan", "seed 1, at step 27"]),
        (
            "exit",
            1,
            [
                "error: a process that steps the environment "
                "died in seed 1, at step 27, with status 9"
            ],
        ),
    ],
)
def test_a_fault_in_a_worker_is_reported_by_the_command(phimdp, folder, fault, status, expected):
    finished = phimdp(*RUN, f"--set=env.kwargs.fault={fault}", env={"PYTHONPATH": str(folder)})
    assert finished.returncode == status
    for text in expected:
        assert text in finished.stderr
    orphans = events(folder, "orphan")
    assert len(orphans) == (fault == "exit")
    wait_for(lambda: not any(map(is_running, orphans)))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def started_by(starter, fault):
    command = ["-m", "phimdp_jax", *RUN, f"--set=env.kwargs.fault={fault}"]
    return [sys.executable, "-c", starter, *command]


@pytest.mark.parametrize(("fault", "has_workers"), [("stty", True), ("tty", False)])
def test_a_simulator_may_touch_the_terminal(folder, fault, has_workers):
    ours, theirs = os.openpty()
    with os.fdopen(ours, "rb"), os.fdopen(theirs, "rb") as terminal:
        options = {"env": os.environ | {"PYTHONPATH": str(folder)}, "stdin": terminal}
        subprocess.run(started_by(IN_TERMINAL, fault), check=True, timeout=300, **options)
    assert (len(set(events(folder, "began"))) > 1) == has_workers


def test_the_cores_follow_a_containers_quota(monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda cores: 1)
    assert usable_cores() == 1


def test_several_workers_are_forked_from_one_thread_with_no_warning():
    script = """
import contextlib
from phimdp_jax.execution import workers
with workers.forked(contextlib.ExitStack, 3) as started:
    print(len(started), workers.can_fork())
"""
    finished = subprocess.run([sys.executable, "-Wd", "-c", script], capture_output=True, text=True)
    assert finished.stdout == "3 True\n" and "fork" not in finished.stderr


def printed_by_worker(start, question, before="", after="", **variables):
    script = f"""
import contextlib, os, time, jax
from phimdp_jax.execution import workers
{before}
with workers.{start}(contextlib.ExitStack, 1) as (worker,):
    print(worker.call(lambda _: {question})(), flush=True)
    {after}
"""
    options = {"env": os.environ | variables, "stdout": subprocess.PIPE, "text": True}
    return subprocess.run([sys.executable, "-c", script], timeout=120, **options).stdout.strip()


@pytest.mark.parametrize("start", ["forked", "spawned"])
def test_a_worker_uses_the_cpu_whichever_device_the_run_has(start):
    absent = {"JAX_PLATFORMS": "cuda", "JAX_PLATFORM_NAME": "cuda"}
    assert printed_by_worker(start, "jax.numpy.ones(1).device.platform", **absent) == "cpu"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "before"),
    [("spawned", ""), ("forked", "os.getppid = lambda run=os.getpid(): run")],
    ids=["spawned", "the parent's id never changes, as on Windows"],
)
def test_a_busy_worker_ends_after_its_run_is_killed(start, before):
    die = "worker.call(lambda _: time.sleep(200)); time.sleep(1); os._exit(1)"
    pid = int(printed_by_worker(start, "os.getpid()", before, die))
    wait_for(lambda: not is_running(pid))


@pytest.mark.parametrize(("fault", "sign"), [("hang", signal.SIGINT), ("none", signal.SIGKILL)])
def test_no_worker_outlives_the_command(folder, fault, sign):
    command = started_by(INTERRUPTIBLE, fault)
    options = {"env": os.environ | {"PYTHONPATH": str(folder)}, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **options) as process:
        wait_for(
            lambda: set(events(folder, "hung" if fault == "hang" else "began")) - {process.pid}
        )
        process.send_signal(sign)
        assert process.wait(60) == (130 if sign == signal.SIGINT else -sign)
    workers = set(events(folder, "began")) - {process.pid}
    wait_for(lambda: not any(map(is_running, workers)))
    assert workers <= set(events(folder, "closed"))


@pytest.mark.slow
def test_a_worker_shares_the_fits_of_auto_and_changes_no_result(phimdp, tmp_path):
    run = ["run", "tiger", "--preset=auto", "--seeds=4", "--steps=2000", "--save-history"]
    phi.run("tiger", preset="auto", seeds=4, steps=2_000, save_history=True, out=tmp_path / "own")
    finished = phimdp(*run, "--out", tmp_path / "shared", env={"JAX_NUM_CPU_DEVICES": "2"})
    assert finished.returncode == 0, finished.stderr
    for name in ("results.csv", "histories/seed-0.csv", "histories/seed-3.csv"):
        assert (tmp_path / "own" / name).read_bytes() == (tmp_path / "shared" / name).read_bytes()


def test_a_call_from_python_spawns_workers_where_they_can_make_the_environment(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "coin", raising=False)
    monkeypatch.setattr(helpers, "WORTH_SPAWNING", 0)
    settings = {"feature_map.name": "window", "agent.initial_steps": 300}

    def run(env, **more):
        rows = phi.run(env, settings=settings | more, seeds=2, steps=600).rows
        processes = len(set(events(folder, "began")))
        (folder / "events").unlink()
        return [row | {"env": ""} for row in rows], processes

    rows, _ = run("gym:coin:Coin-v0", **{"env.fork": False})
    assert run(lambda: gymnasium.make("coin:Coin-v0")) == (rows, 2)
    gymnasium.register("OnlyHere-v0", "coin:Coin")
    assert run("gym:OnlyHere-v0") == (rows, 1)
    made = []
    assert run(lambda: made.append(1) or gymnasium.make("coin:Coin-v0")) == (rows, 1)
