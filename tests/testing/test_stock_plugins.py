"""The default plugins pass the checks that other people's are asked to pass."""

import dataclasses

import pytest

import phimdp_jax as phi
from phimdp_jax.config import registry
from phimdp_jax.testing import check
from tests import adapter

PARTS = [
    (kind, name)
    for kind in ("feature_map", "cost", "search", "solver")
    for name in adapter.stock_names(kind)
]
# What is slow to compile meets one problem: the harder kind, whose rewards must be discovered.
EPISODIC = phi.Spec(("a", "b"), ("x", "y", "z"), episodic=True)
SOURCES = {"gym": "gym:FrozenLake-v1", "pomdp": "coin.pomdp"}
SOURCES["gymnax"] = "gymnax:DiscountingChain-bsuite"  # several others of 0.0.9 fail with 64 bits
COIN = """
discount: 0.9
values: reward
states: 2
actions: 2
observations: 2
T: * uniform
O: * uniform
R: 0 : 0 : * : * 1
"""


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), PARTS)
def test_parts(kind, name):
    check(adapter.tiny(kind, name), spec=EPISODIC if kind == "feature_map" else None, strict=True)


@pytest.mark.parametrize("name", adapter.stock_names("env"))
def test_environments(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "coin.pomdp").write_text(COIN)
    check(phi.make_environment(SOURCES.get(name, name)), strict=True)


def shrunk(value):
    """An agent or its part, with the small sizes of `adapter.tiny`."""
    if isinstance(value, dict):
        return {key: shrunk(part) for key, part in value.items()}
    if isinstance(value, phi.FeatureMap | phi.Search):
        return adapter.tiny(value.kind, registry.name_of(type(value)))
    return value


@pytest.mark.slow
@pytest.mark.parametrize("preset", adapter.stock_names("preset"))
def test_agents(preset):
    agent = phi.make_agent(preset)
    parts = {field.name: shrunk(getattr(agent, field.name)) for field in dataclasses.fields(agent)}
    spec = EPISODIC if isinstance(agent, phi.FittingAgent) else None
    check(dataclasses.replace(agent, **parts), spec=spec, strict=True)
