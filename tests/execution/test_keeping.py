"""Compiled code is loaded only where nothing that it depends on has changed."""

import dataclasses
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import phimdp_jax as phi
import phimdp_plugins
from phimdp_jax.core.history import round_capacity, with_length
from phimdp_jax.execution import keeping
from phimdp_jax.learning import compiled

WINDOW = {"feature_map.name": "window", "feature_map.k": 1}
RUN = ("run", "tiger", *(f"--set={key}={value}" for key, value in WINDOW.items()))
FROM_PYTHON = f"""
import jax, phimdp_jax as phi
from phimdp_jax.execution import waiting
from phimdp_plugins.solvers import avi_q_learning as solver
before, waits = dict(jax.config.values), []
waiting.listeners.append(waits.append)
{{change}}
print(phi.run("tiger", settings={WINDOW!r}, seeds=1, steps=5_000).rows[0]["gain"], bool(waits))
assert before == jax.config.values
"""


def name(*arguments):
    return keeping.name_of_call(with_length, arguments)


def agent(**settings):
    return compiled.traced(phi.make_agent(settings=settings))


def test_the_name_follows_what_is_compiled_in(monkeypatch):
    assert name(agent()) == name(agent(cost={"beta": 0.5}, agent={"state_budget": 3}))
    names = [name(agent()), name(agent(search={"chains": 3})), name(agent(cost="dirichlet"))]
    names += [name(np.zeros(size, dtype)) for size in (2, 3) for dtype in (int, float)]
    names += [name(phi.make_environment(env)) for env in ("tiger", "grid4x4")]
    names += [name(phi.make_environment("t-maze", corridor=n).params) for n in (3, 4)]
    with jax.default_matmul_precision("high"):
        names.append(name(agent()))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    names.append(name(agent()))
    assert len(set(names) - {None}) == len(names)


def test_code_from_elsewhere_has_no_name():
    @dataclasses.dataclass(frozen=True)
    class Mine(phi.Cost):
        def bits(self, counts):
            return counts.outcomes.sum()

    assert name(agent(cost=Mine())) is None
    assert name(agent(solver={"eta": lambda step: 0.1})) is None
    assert name(phi.make_environment("gymnax:MemoryChain-bsuite")) is None


@pytest.mark.slow
def test_nearby_runs_load_the_same_programs_until_the_source_changes(phimdp, tmp_path):
    source = shutil.copytree(Path(phimdp_plugins.__file__).parent, tmp_path / "phimdp_plugins")

    def run(seeds=1, steps=10_000, cache="cache", **more):
        env = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / cache), **more}
        done = phimdp(*RUN, f"--seeds={seeds}", f"--steps={steps}", cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        return done.stdout, "learning: compiling" in done.stderr

    first, has_compiled = run()
    assert has_compiled and not run(seeds=3, steps=14_000)[1]
    for path in (tmp_path / "cache/programs").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert run() == (first, True)
    (tmp_path / "cache").rename(tmp_path / "moved")
    other_settings = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "1e9", "JAX_LOG_COMPILES": "1"}
    assert run(cache="moved", **other_settings) == (first, False)
    solver = source / "solvers/avi_q_learning.py"
    solver.write_text(solver.read_text().replace("return solve_known(", "return -solve_known("))
    assert run(cache="moved")[0] != first


@pytest.mark.slow
def test_python_reuses_code_too_but_never_across_a_patch_or_a_late_edit(tmp_path):
    shutil.copytree(Path(phimdp_plugins.__file__).parent, tmp_path / "phimdp_plugins")
    env = {key: value for key, value in os.environ.items() if "CACHE" not in key}

    def run(change=""):
        command = [sys.executable, "-B", "-c", FROM_PYTHON.replace("{change}", change)]
        options = {"env": env | {"XDG_CACHE_HOME": str(tmp_path)}, "cwd": tmp_path, "text": True}
        return tuple(subprocess.check_output(command, **options).split())

    assert run() == ("-1.0", "True") and run() == ("-1.0", "False")
    patch = "known = solver.solve_known; solver.solve_known = lambda *x: -known(*x)"
    assert run(patch) == ("-45.0", "True")
    edit = "import pathlib; p = pathlib.Path(solver.__file__); "
    edit += "p.write_text(p.read_text().replace('return solve_known(', 'return -solve_known('))"
    assert run(edit)[0] == "-1.0"  # it runs what it had imported
    assert run()[0] == "-45.0"


@pytest.mark.parametrize(("seeds", "most", "waste"), [(1, 7, 2.5), (100, 24, 1.5)])
def test_capacities_are_few_and_waste_little(seeds, most, waste):
    sizes = {steps: round_capacity(steps, seeds) for steps in range(20_000, 1_000_001, 997)}
    assert len(set(sizes.values())) <= most
    assert all(n <= size <= waste * n and size % 1_000 == 0 for n, size in sizes.items())
