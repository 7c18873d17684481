"""The options that make XLA compile quickly."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from phimdp_jax.execution import compiling

LEVEL = {"xla_backend_optimization_level": 1}


@pytest.fixture
def options(monkeypatch):
    monkeypatch.setattr(compiling, "QUICK_ON_CPU", {"xla_no_such_option": False, **LEVEL})
    compiling.jax.devices()  # XLA reads its flags once, and must read the real ones
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    return compiling.quick_options.__wrapped__


def test_an_option_that_xla_lacks_does_not_cost_the_others(options):
    assert options() == LEVEL


def test_the_users_own_flag_stands(options, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=3")
    assert options() == {}


def test_the_slow_release_of_jax_is_not_allowed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    needed = {r.name: r.specifier for r in map(Requirement, project["project"]["dependencies"])}
    for package in ("jax", "jaxlib"):
        assert list(needed[package].filter(["0.11.0", "0.11.1", "0.11.2"])) == ["0.11.0", "0.11.2"]
