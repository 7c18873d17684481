"""`fit` with nothing chosen. All the logs have one shape, so that `auto` is compiled once."""

import json

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.runs.fitting import preset_for_log
from tests.cli.in_process import invoke


def has_memory(controller):
    return controller.contexts is None or max(map(len, controller.contexts)) > 1


def weather(rows, seed, noise=0.0):
    rng = np.random.default_rng(seed)
    hot, fan = rng.integers(2, size=(2, rows))
    reward = 1.0 * ((hot == fan) ^ (rng.random(rows) < noise))
    return {
        "observation": np.array(["cold", "hot"])[hot],
        "action": np.array(["heat", "fan"])[fan],
        "reward": reward,
    }


def test_only_a_config_or_a_setting_without_a_preset_means_paper():
    cases = [(None, None, {}), (None, "my.toml", None), (None, None, {"cost.beta": 1})]
    assert [preset_for_log(*case) for case in cases] == ["auto", "paper", "paper"]
    assert preset_for_log("mine", None, None) == "mine"


@pytest.mark.slow
def test_a_log_with_no_memory_in_it_gets_a_rule_for_each_observation():
    rules = str(phi.fit(weather(120, 0))).splitlines()
    assert [rule.partition("  ")[0] for rule in rules[2:]] == [
        "see cold: do heat",
        "see hot: do fan",
    ]
    noisy = [phi.fit(weather(100 * size, size, noise=0.4)) for size in range(1, 11)]
    assert not any(map(has_memory, noisy))


@pytest.mark.slow
def test_rewards_are_remembered_where_they_matter():
    """One action pays, and which one changes now and then. The observations tell nothing."""
    log, rng = weather(1_000, 0), np.random.default_rng(1)
    paying = np.array(["heat", "fan"])[np.cumsum(rng.random(1_000) < 0.05) % 2]
    controller = phi.fit(log | {"reward": 1.0 * (log["action"] == paying)})
    state, actions = controller.reset("hot"), []
    for reward in (1, 1, 0, 1, 1, 1):
        actions.append(controller.act(state))
        state = controller.step(state, actions[-1], "hot", reward)
    first, other = actions[0], 1 - actions[0]
    assert actions == [first, first, first, other, other, other]


def test_a_fitted_folder_keeps_its_marks_and_gets_a_report(capsys, tmp_path):
    log = weather(400, 0)
    log["reward"] = np.where(log["observation"] == "hot", log["reward"], np.arange(400) % 2)
    log["observation"] = np.where(log["observation"] == "hot", "<b>hot", "cold")
    np.savez(tmp_path / "log.npz", **log)
    done = invoke(capsys, "fit", tmp_path / "log.npz", "--json", "--out", tmp_path / "out")
    assert "Preset: auto." in done.err
    hot, cold = invoke(capsys, "show", tmp_path / "out").out.splitlines()[-2:]
    assert "do fan  # shown to be best" in hot and "# not shown to be best" in cold
    assert f"{json.loads(done.out)['low']:.4g}" in invoke(capsys, "report", tmp_path / "out").out
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ">shown<" in page and ">not shown<" in page and "&lt;b&gt;" in page


def test_a_budget_says_what_it_costs():
    with pytest.warns(UserWarning, match=r"the budget of states costs 0\.[45]\d* per step"):
        assert phi.fit(weather(1_000, 0), max_states=1).num_states == 1
