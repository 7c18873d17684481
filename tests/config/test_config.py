"""Presets, files and settings: how they layer, and what bad ones say."""

import dataclasses
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import phimdp_jax as phi
from phimdp_jax.config.building import as_config
from phimdp_jax.config.layering import parse_settings
from tests import adapter

RUN_V1 = Path(__file__).parents[1] / "fixtures" / "run-v1.toml"


@pytest.fixture
def toml(tmp_path):
    def write(text):
        (tmp_path / "my.toml").write_text(text, encoding="utf-8")
        return tmp_path / "my.toml"

    return write


def test_the_default_preset_is_the_papers_table():
    agent = phi.make_agent()
    assert (agent.cost.alpha, agent.cost.beta, agent.initial_steps) == (0.1, 0.1, 5_000)
    assert (agent.search.iterations, agent.search.chains, agent.search.alpha_0) == (100, 10, 0.7)
    assert (agent.solver.gamma, agent.solver.eta) == (0.999999, 0.01)


def test_settings_beat_the_file_which_beats_the_preset(toml):
    file = toml("[cost]\nalpha = 0.3\nbeta = 0.4\n")
    agent = phi.make_agent(config=file, settings={"cost.beta": 0.5})
    assert (agent.cost.alpha, agent.cost.beta, agent.search.chains) == (0.3, 0.5, 10)
    assert phi.make_agent().cost.beta == 0.1  # the preset itself is untouched


@pytest.mark.parametrize("key", ["search", "search.name"])
def test_naming_another_component_drops_the_old_ones_settings(key):
    search = phi.make_agent(settings={key: "simulated-annealing"}).search
    assert search == adapter.stock("search", "simulated-annealing")


def test_a_name_and_a_field_can_be_set_in_either_order():
    settings = [("search", "simulated-annealing"), ("search.hot", 3)]
    expected = adapter.stock("search", "simulated-annealing", hot=3.0)
    for ordered in (settings, settings[::-1]):
        assert phi.make_agent(settings=dict(ordered)).search == expected


def test_python_objects_are_settings_too():
    cost = adapter.stock("cost", "alpha-beta", beta=np.float32(0.5))
    assert phi.make_agent(settings={"cost": cost}).cost == cost
    agent = phi.make_agent(settings={"search.chains": 3})
    changed = phi.make_agent(settings={"agent": agent, "search.iterations": 7})
    assert (changed.search.chains, changed.search.iterations) == (3, 7)


def test_components_are_frozen_and_validated_in_python_too():
    with pytest.raises(phi.InputError, match="alpha: should be less than or equal to 1"):
        adapter.stock("cost", "alpha-beta", alpha=2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        phi.make_agent().cost.alpha = 0.2


@pytest.mark.parametrize("preset", adapter.stock_names("preset"))
def test_a_stored_config_builds_the_same_agent_under_any_preset(preset, toml):
    agent = phi.make_agent(preset)
    file = toml(tomli_w.dumps({"format": "phimdp-run", "version": 1, **as_config(agent)}))
    assert phi.make_agent("paper", file) == phi.make_agent("auto", file) == agent


def test_a_version_1_run_config_opens_with_every_value_as_stored():
    stored, built = tomllib.loads(RUN_V1.read_text()), as_config(phi.make_agent("auto", RUN_V1))
    for table in ("agent", "feature_map", "cost", "search", "solver"):
        assert {key: built[table][key] for key in stored[table]} == stored[table]


def test_set_reads_toml_values_and_bare_words():
    texts = ["a=1", "b = .5", "c=true", "d=markov-oct", "e={start=1}", "f=x=y", "g=1e-3", "a=2"]
    expected = {"a": 2, "b": 0.5, "c": True, "d": "markov-oct", "e": {"start": 1}}
    assert parse_settings(texts) == expected | {"f": "x=y", "g": 0.001}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("cost.bta", 1, "unknown key 'cost.bta'. Did you mean 'cost.beta'?"),
        ("costs.beta", 1, "Did you mean 'cost'?"),
        ("cost.name", "alpha_beta", "Did you mean 'alpha-beta'?"),
        ("cost.name", 3, "cost.name: should name the cost"),
        ("cost", 0.5, "cost: should be a table"),
        ("cost.alpha", 1.5, "cost.alpha: should be less than or equal to 1, not 1.5"),
        ("cost.beta", float("nan"), "cost.beta: should be a finite number"),
        ("cost.beta", "big", "cost.beta: should be a valid number"),
        ("cost.beta", True, "cost.beta: should be a valid number"),
        ("cost.beta.x", 1, "cost.beta: should be a valid number"),
        ("search.chains", 2.5, "search.chains: should be a valid integer"),
        ("search.sharing", 1, "search.sharing: should be a valid boolean"),
        ("search.name", "tree-maximizing", "tree-maximizing needs a cost"),
        ("solver.eta", -0.1, "solver.eta: should be greater than or equal to 0"),
        ("solver.eta.stat", 1, "Did you mean 'solver.eta.start'?"),
        ("solver.eta.shape", "wavy", "solver.eta.shape: should be 'linear'"),
        ("agent.initial_steps", 0, "agent.initial_steps: should be greater"),
    ],
)
def test_a_bad_setting_is_named(key, value, message):
    with pytest.raises(phi.InputError) as error:
        phi.make_agent(settings={key: value})
    assert message in str(error.value)


def test_a_part_that_the_agent_lacks_is_refused():
    with pytest.raises(phi.InputError, match="cost: the agent 'mc-aixi-ctw' has no cost"):
        phi.make_agent("mc-aixi-ctw", settings={"cost.beta": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cost\nbeta = 1", "not valid TOML"),
        ("[kost]\nbeta = 1", "Did you mean 'cost'?"),
        ("beta = 1", "unknown config table 'beta'"),
        ('format = "phimdp-run"\nversion = 2', "version 2"),
    ],
)
def test_a_bad_file_is_named(toml, text, message):
    with pytest.raises(phi.InputError, match=r"my\.toml") as error:
        phi.make_agent(config=toml(text))
    assert message in str(error.value)
