"""`fit` on the logs of operators: it recovers their rule, and leaves it only on evidence."""

import functools
import json

import gymnasium
import numpy as np
import pandas as pd
import pytest

import phimdp_jax as phi
from experiments.operators.__main__ import exported, operator, steps_of, true_value
from experiments.operators.plants import PLANTS
from tests.cli.in_process import invoke

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOX = {"observation": ["weight", "belt"]}


@functools.cache
def log_of(name, setting, noise, rows=4_000):
    return pd.DataFrame(steps_of(name, operator(setting), noise, 0, rows))


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(log, observed, *flags):
        log.to_csv(path := tmp_path / "log.csv", index=False)
        named = [part for name in observed for part in ("--observation", name)]
        done = invoke(capsys, "fit", path, *named, *flags, "--json", "--out", tmp_path / "out")
        assert done.status == 0, done.err
        controller = phi.Controller.load(tmp_path / "out/controllers/seed-0.json")
        return controller, json.loads(done.out), done.err

    return fit


def test_a_rule_that_never_varied_is_kept_and_an_experiment_is_named(fit, tmp_path, capsys):
    controller, worth, said = fit(log_of("box", 40, 0, 4_100), BOX["observation"])
    assert "total(weight, did close) >= ~40: do close  # no other action tried" in str(controller)
    assert worth["agreement"] == 1 and worth["per"] == "step"  # the last episode is cut off too
    assert worth["low"] < true_value("box", operator(40), steps=8_000) < worth["high"] < 4.1
    assert "take the other action, at random, in 5% of the steps where 3" in said
    assert "final" not in said and "cannot be ruled out" in said
    assert invoke(capsys, "report", tmp_path / "out").status == 0
    assert "agrees with the log in 100.0%" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_wrong_threshold_is_moved_and_the_evidence_is_listed(fit):
    controller, _, said = fit(log_of("box", 54, 0.1, 8_000), BOX["observation"])
    assert true_value("box", exported(controller), steps=4_000) > 2.5  # from -1.6; the best is 3.9
    assert "1 departure from the operator's rule is shown to pay" in said
    assert "was: total(weight, did close) >= ~54" in said and "the new one earned" in said
    shown = str(controller).count("# shown to be best")
    assert f"Evidence: in {shown} of 2 lines" in said


def test_imitate_stops_at_the_operators_rule():
    controller = phi.fit(log_of("box", 54, 0.1, 8_000), columns=BOX, imitate=True)
    assert "total(weight, did close) >= ~54" in str(controller)


def test_a_log_with_no_reward_is_imitated_and_states_hold_what_the_operator_meant(fit):
    log = log_of("sump", 70, 0.1).drop(columns="reward")
    controller, worth, said = fit(log, ["level", "rain"])
    assert controller.num_states == 2 and "only imitated" in said
    assert (worth["logged"], worth["estimate"]) == (None, None) and worth["agreement"] > 0.93
    runner = controller.runner()
    taken = [runner.reset([50, 0]), *(runner.step([level, 0]) for level in (75, 50, 25))]
    assert taken == ["rest", "pump", "pump", "rest"]


def test_small_whole_readings_are_added_up_though_they_were_read_as_labels():
    load, rows = 0, []
    for weight in np.random.default_rng(0).integers(1, 6, 1_500).tolist():
        closes = (load := load + weight) >= 12
        rows.append({"obs": weight, "action": ("fill", "close")[closes], "reward": load * closes})
        load *= not closes
    runner = phi.fit(rows).runner()
    assert [runner.reset("5"), runner.step(5), runner.step("2")] == ["fill", "fill", "close"]


def test_a_users_rules_are_the_start_and_keep_their_text_and_their_guard(fit, tmp_path):
    lines = ["# Ours.", "fields weight", "actions fill, close, wait", "never close if weight > 9.5"]
    lines += ["do close if total(weight, did close) >= 54 else fill  # when full"]
    (path := tmp_path / "own.rules").write_text("\n".join(lines))
    controller, _, said = fit(log_of("box", 54, 0.1, 8_000), BOX["observation"], "--rules", path)
    text = controller.export("rules")
    assert "departure from your rules" in said and ">= 54" not in text and "# when full" in text
    assert all(line in text for line in lines[:4])


def test_rules_that_the_log_never_followed_get_no_estimate(fit, tmp_path):
    (path := tmp_path / "own.rules").write_text("actions fill, close\ndo close")
    _, worth, said = fit(log_of("box", 40, 0), BOX["observation"], "--rules", path)
    assert [worth[key] for key in ("estimate", "low", "high")] == [None] * 3
    assert "an action that the log never tried in like steps" in said


def test_guards_alone_bind_the_imitation(tmp_path):
    (path := tmp_path / "g.rules").write_text(
        "fields weight\nactions fill, close\nalways close if weight > 20"
    )
    runner = phi.fit(log_of("box", 40, 0), columns=BOX, rules=path).runner()
    assert [runner.reset({"weight": x, "belt": 1}) for x in (5, 21)] == ["fill", "close"]


def test_a_reading_that_the_operator_ignores_gets_a_line_of_its_own():
    rng = np.random.default_rng(0)
    level, price = rng.uniform(0, 10, (2, 6_000)).round(1)
    buys = (level < 5) ^ (rng.random(6_000) < 0.1)
    rewards = buys * np.where(price > 7, -12, 5 - level) + rng.normal(0, 0.3, 6_000)
    log = {
        "level": level,
        "price": price,
        "action": np.where(buys, "buy", "wait"),
        "reward": rewards,
    }
    runner = phi.fit(log, columns={"observation": ["level", "price"]}).runner()
    assert [runner.reset(seen) for seen in ([2, 3], [2, 9], [8, 3])] == ["buy", "wait", "wait"]


@pytest.mark.slow
@pytest.mark.parametrize("discount", [None, 0.5])
def test_random_actions_on_drifting_readings_get_a_small_tree_and_a_narrow_interval(discount, fit):
    rng = np.random.default_rng(0)
    front, side = np.abs(np.cumsum(rng.normal(0, 0.06, (2, 2_000)), axis=1) % 4 - 2).round(3)
    best, actions = (
        np.select([front < 0.7, side < 0.5, side < 1.2], [0, 1, 2], 3),
        rng.integers(4, size=2_000),
    )
    log = pd.DataFrame(
        {"front": front, "side": side, "action": actions, "reward": 1 * (actions == best)}
    )
    controller, worth, _ = fit(log, ["front", "side"], *["--discount", discount] * bool(discount))
    runner = controller.runner()
    assert np.mean([int(runner.reset([*x])) for x in zip(front, side, strict=True)] == best) > 0.97
    assert worth["low"] > 0.85 and len(str(controller).splitlines()) <= 10


@pytest.mark.slow
def test_an_action_gets_no_credit_for_the_dawns_that_happened_to_follow_it():
    is_day, vents = np.arange(600) // 100 % 2 == 1, np.random.default_rng(0).random(600) < 0.5
    vents[[99, 299, 499]] = True
    log = {
        "observation": np.where(is_day, "day", "night"),
        "action": np.where(vents, "vent", "idle"),
    }
    runner = phi.fit(log | {"reward": np.where(is_day, 2 * vents, ~vents)}).runner()
    assert [runner.reset(seen) for seen in ("night", "day")] == ["idle", "vent"]


@pytest.mark.slow
def test_each_line_of_a_machine_has_its_own_steps():
    rng = np.random.default_rng(0)
    level, runs = rng.uniform(0, 10.5, 600).round(2), rng.random(600) < 0.5
    log = {"obs": level, "action": 1 * runs, "reward": runs == ((level >= 5) & (level < 10))}
    lines = str(phi.fit(log)).splitlines()
    (line,) = (x for x in lines if x.startswith("obs >= 10:"))
    assert line.endswith(f"tried in {np.sum((level >= 10)[:-1] & ~runs[:-1])} steps")


@pytest.mark.slow
def test_a_run_and_a_learner_start_from_what_fit_gives(tmp_path):
    log, names = log_of("thermostat", 21, 0), PLANTS["thermostat"].fields
    env = phi.make_environment(lambda: gymnasium.make("plants/Thermostat-v0"), fields=names)
    how = {"seeds": 1, "steps": 4_100, "log": log, "log_columns": {"observation": names}}
    assert phi.run(env, preset="auto", **how).rows[0]["episode_return"] > -90  # the rule earns -58
    agent = phi.make_agent("auto")
    learner = phi.FittingLearner.from_log(log, agent, env.spec, columns=how["log_columns"])
    learner.save(tmp_path / "learner.npz")
    runner = phi.FittingLearner.load(tmp_path / "learner.npz", agent).controller().runner()
    assert [runner.reset([temp, 5, 0, 9]) for temp in (20.9, 21.1)] == ["1", "0"]


def test_rules_that_would_only_repeat_themselves_get_a_warning_and_no_estimate(fit):
    log = log_of("sump", 70, 0).drop(columns="level")  # what the operator went by
    log["rain"] = np.random.default_rng(0).normal(size=len(log))
    _, worth, said = fit(log, ["rain"], "--imitate", "--max-tests", 1)
    assert "The rules never end it." in said and worth["estimate"] is None


def test_an_action_whose_cause_the_log_lacks_goes_on_by_a_timer():
    log = log_of("box", 40, 0).assign(belt=1.5)
    log["action"] = np.where(np.random.default_rng(0).random(len(log)) < 0.15, "close", "fill")
    log.loc[log["action"].shift(1) == "close", "action"] = "wait"  # so that it follows some rule
    with pytest.warns(UserWarning, match=r"leave 'fill' was not found.*A timer ends it"):
        runner = phi.fit(
            log.assign(reward=0.0), columns={"observation": ["belt", "weight"]}
        ).runner()
    taken = [runner.reset([1.5, 5]), *(runner.step([1.5, 5]) for _ in range(199))]
    assert taken.count("close") / 200 == pytest.approx((log["action"] == "close").mean(), abs=0.04)
