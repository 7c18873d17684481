"""`phimdp list`, `describe` and `show`."""

import json
from pathlib import Path

import gymnasium
import pytest

from phimdp_jax.cli import _plain_warning
from phimdp_jax.config import registry
from tests import adapter
from tests.cli.in_process import invoke
from tests.learning.test_masks import Menu

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_list_has_every_stock_name_with_a_summary(capsys):
    status, out, err = invoke(capsys, "list")
    assert (status, err) == (0, "")
    summaries = dict(line.split(maxsplit=1) for line in out.splitlines() if line.startswith(" "))
    assert {name for kind in registry.GROUPS for name in adapter.stock_names(kind)} <= set(
        summaries
    )


def test_describe_json_is_one_object(capsys):
    status, out, _ = invoke(capsys, "describe", "tiger", "--json")
    facts = json.loads(out)
    assert (status, facts["states"], facts["actions"], facts["observations"]) == (0, 2, 3, 3)
    assert facts["random_gain"] == pytest.approx(-91 / 3)


def test_describe_gives_the_labels_and_the_optimum(capsys):
    out = invoke(capsys, "describe", "tiger").out
    assert "listen, open-left, open-right" in out
    assert "1.08379" in out


def test_describe_takes_the_environments_settings(capsys):
    out = invoke(capsys, "describe", "t-maze", "--set", "env.corridor=3", "--json").out
    assert json.loads(out)["states"] == 10


def test_describe_samples_a_simulator_and_obeys_its_masks(capsys, monkeypatch):
    registered = gymnasium.envs.registration.EnvSpec("Menu-v0", Menu)
    monkeypatch.setitem(gymnasium.registry, "Menu-v0", registered)
    facts = json.loads(invoke(capsys, "describe", "gym:Menu-v0", "--json").out)
    assert (facts["random_gain"], facts["fixed_gain"]) == (None, None)
    assert facts["sampled_fixed_action"] == "2"
    # Random dishes pay 0.5 on even days and 1 on odd ones, when the third is there and pays 2.
    for play, reward in (("random", 0.75), ("fixed", 1.25)):
        assert facts[f"sampled_{play}_reward"] == pytest.approx(reward, rel=0.04)
        assert facts[f"sampled_{play}_return"] == pytest.approx(10 * reward, rel=0.04)
    out = invoke(capsys, "describe", "gym:Menu-v0").out
    assert f"always 2: {facts['sampled_fixed_reward']:.4g} a step" in out
    assert "unknown" not in out
    assert "sampled" not in invoke(capsys, "describe", "gym:Menu-v0", "--steps", 0).out


def test_describe_samples_a_model_only_when_asked(capsys):
    assert "sampled" not in invoke(capsys, "describe", "tiger").out
    facts = json.loads(invoke(capsys, "describe", "tiger", "--steps", 2_000, "--json").out)
    assert (facts["sampled_fixed_action"], facts["sampled_fixed_reward"]) == ("listen", -1)
    assert facts["sampled_random_reward"] == pytest.approx(facts["random_gain"], abs=4)


def test_gymnasiums_warnings_lose_their_colour_codes():
    shown = _plain_warning(gymnasium.utils.colorize("WARN: out of date", "yellow"))
    assert shown == "warning: out of date\n"


def test_show_prints_rules_in_the_environments_labels(capsys):
    path = FIXTURES / "tree-controller-v1.json"
    assert invoke(capsys, "show", path).out.splitlines()[1:3] == [
        "actions stay, go",
        "see dark: do stay  # tried in 1,200 steps",
    ]
    assert "started and see light" in invoke(capsys, "show", path, "--all").out
    assert invoke(capsys, "show", path, "--minimize").out.startswith("# 2 states.")


def test_describe_lists_the_outputs_of_a_box(capsys):
    shown = invoke(capsys, "describe", "gym:Pendulum-v1", "--set", 'env.actions=["torque"]').out
    assert "1: torque from -2 to 2" in shown and "numbers" not in shown
