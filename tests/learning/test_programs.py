"""Whole programs are loaded only where nothing that they depend on has changed."""

import dataclasses
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import phimdp_jax as phi
import phimdp_plugins
from phimdp_jax.core.history import round_capacity
from phimdp_jax.learning import programs, stages
from phimdp_jax.learning.lanes import Lanes

RUN = ("run", "tiger", "--set=feature_map.name=window", "--set=feature_map.k=1")


def key(*arguments):
    return programs.key_for(stages.with_length, arguments)


def agent(**settings):
    return stages.traced(phi.make_agent(settings=settings))


def test_the_key_follows_what_is_compiled_in(tmp_path, monkeypatch):
    assert key(agent()) is None
    programs.keep_in(tmp_path)
    assert key(agent()) == key(agent(cost={"beta": 0.5}, agent={"state_budget": 3}))
    keys = [key(agent()), key(agent(search={"chains": 3})), key(agent(cost="dirichlet"))]
    keys += [key(np.zeros(size, dtype)) for size in (2, 3) for dtype in (int, float)]
    keys += [key(phi.make_environment(name)) for name in ("tiger", "grid4x4")]
    keys += [key(phi.make_environment("t-maze", corridor=n).params) for n in (3, 4)]
    with jax.default_matmul_precision("high"):
        keys.append(key(agent()))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    keys.append(key(agent()))
    assert len(set(keys) - {None}) == len(keys)


def test_code_from_elsewhere_has_no_key(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Mine(phi.Cost):
        def bits(self, counts):
            return counts.outcomes.sum()

    programs.keep_in(tmp_path)
    assert key(agent(cost=Mine())) is None
    assert key(agent(solver={"eta": lambda step: 0.1})) is None
    assert key(phi.make_environment("gymnax:MemoryChain-bsuite")) is None


def test_nearby_runs_load_the_same_programs_until_the_source_changes(phimdp, tmp_path):
    source = shutil.copytree(Path(phimdp_plugins.__file__).parent, tmp_path / "phimdp_plugins")
    env = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}

    def run(seeds=3, steps=11_000):
        done = phimdp(*RUN, f"--seeds={seeds}", f"--steps={steps}", cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        return done.stdout, "jit(finish" in done.stderr

    first, is_compiled = run()
    assert is_compiled and run() == (first, False)
    assert not run(seeds=4, steps=14_000)[1]
    for path in (tmp_path / "cache/programs").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert run() == (first, True) and run() == (first, False)
    solver = source / "solvers/avi_q_learning.py"
    solver.write_text(solver.read_text().replace("return solve_known(", "return -solve_known("))
    assert run()[0] != first


@pytest.mark.parametrize(("seeds", "least", "width"), [(1, 1, 1), (3, 5, 8), (17, 17, 32)])
def test_lanes_hold_each_seed_once(seeds, least, width):
    lanes = Lanes(seeds, least, rounded=True)
    assert len(lanes.sources) == width
    assert lanes.fetch(lanes.sources).tolist() == list(range(seeds))
    assert np.flatnonzero(lanes.in_use).tolist() == sorted(lanes.places)


def test_capacities_are_few_and_waste_little():
    sizes = {steps: round_capacity(steps) for steps in range(2_001, 1_000_001, 997)}
    assert len(set(sizes.values())) < 25
    assert all(steps <= size <= 1.5 * steps and size % 1_000 == 0 for steps, size in sizes.items())
