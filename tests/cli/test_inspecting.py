"""`phimdp list`, `describe` and `show`."""

import json
from pathlib import Path

import pytest

from phimdp_jax.config import registry
from tests import adapter
from tests.cli.in_process import invoke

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


def test_show_prints_rules_in_the_environments_labels(capsys):
    path = FIXTURES / "tree-controller-v1.json"
    assert invoke(capsys, "show", path).out.splitlines()[:2] == [
        "4 states",
        "saw dark: do stay  (tried in 1,200 steps)",
    ]
    assert "started, saw light" in invoke(capsys, "show", path, "--all").out
    assert invoke(capsys, "show", path, "--minimize").out.startswith("2 states\n")
