"""`fit` gives no advice that luck gave, says it in the log's words, and a learner can go on."""

import json
import types

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.runs.fitting import preset_for_log

WINDOW = {"feature_map": {"name": "window", "k": 1}}


def doses(rare_wins, rare_tries):
    """Two usual doses cure 80% of 500 patients each. Ten rare ones cure 7 of 12, but for one."""
    cured = [(400, 500)] * 2 + [(7, 12)] * 9 + [(rare_wins, rare_tries)]
    rows = [(action, k < wins) for action, (wins, n) in enumerate(cured) for k in range(n)]
    actions, rewards = np.random.default_rng(0).permutation(rows).T
    return {
        "episode": np.arange(len(rows)),
        "obs": 0 * actions,
        "action": actions,
        "reward": rewards,
    }


@pytest.mark.parametrize(("wins", "tries", "advice"), [(12, 12, {0, 1}), (60, 60, {11})])
def test_a_rare_action_wins_only_by_a_clear_margin(wins, tries, advice, tmp_path):
    controller = phi.fit(doses(wins, tries), settings=WINDOW, out=tmp_path)
    worth = json.loads((tmp_path / "worth.json").read_text())
    assert controller.act(controller.reset("0")) in advice
    assert 0 <= worth["low"] <= worth["estimate"] <= worth["high"] <= 1


def switch(rows=600):
    rng = np.random.default_rng(0)
    heat, actions = rng.normal(20, 3, rows).round(2), rng.integers(2, size=rows)
    seen = np.where(heat >= 20, "high", "low")
    return {"heat": heat, "obs": seen, "action": actions, "reward": actions == (heat >= 20)}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rules_name_their_columns_and_bins_take_raw_readings(tmp_path):
    controller = phi.fit(switch(), columns={"observation": "heat"}, bins=2, settings=WINDOW)
    controller.save(tmp_path / "c.json")
    controller = phi.Controller.load(tmp_path / "c.json")
    assert 'bins heat at 20\nactions 0, 1\nsee "<20": do 0' in str(controller)
    exec(controller.export("python"), vars(module := types.ModuleType("exported")))
    assert [module.act(module.reset(seen)) for seen in ("<20", 19.99, {"heat": 20})] == [*"001"]
    blind = phi.fit(switch(), columns={"observation": []}, settings={"feature_map": "window"})
    assert "none" not in str(blind)


@pytest.mark.parametrize(
    ("key", "value", "preset"),
    [("cost.beta", 0.5, "paper"), ("solver.caution", 1, "auto"), ("agent.maps.nope.x", 1, "auto")],
)
def test_a_setting_takes_the_preset_that_has_its_key(key, value, preset):
    assert preset_for_log(None, None, {key: value}) == preset


def earnings(learner):
    learner.begin(seen := "low")
    rng, total = np.random.default_rng(1), 0
    for _ in range(200):
        total += (reward := float((action := learner.act()) == (seen == "high")))
        learner.observe(action, seen := str(rng.choice(["low", "high"])), reward)
    return total / 200


def test_logged_steps_take_the_place_of_the_random_ones_also_after_saving(tmp_path):
    spec, agent = phi.Spec(("0", "1"), ("low", "high")), phi.make_agent(settings=WINDOW)
    learner = phi.FittingLearner.from_log(switch(), agent, spec)
    assert learner.steps == 599
    for name in ("unasked", "going"):
        learner.save(tmp_path / name)
        learner = phi.FittingLearner.load(tmp_path / name)
        assert earnings(learner) == 1
    with pytest.raises(phi.InputError, match=r"does not fit the problem.*'high'"):
        phi.FittingLearner.from_log(switch(), agent, phi.Spec(("0", "1"), ("low", "hot")))


def test_a_run_can_start_from_a_log(tmp_path):
    how = {"settings": {"feature_map": "window"}, "seeds": 1}
    first = phi.run("tiger", steps=3_000, out=tmp_path, save_history=True, **how)
    log = tmp_path / "histories"
    run = phi.run("tiger", steps=3_001, log=log, checkpoints=[100, 3_000], **how)
    assert [row["steps"] for row in run.rows] == [3_000, 3_001]
    assert run.rows[0]["gain"] == first.rows[-1]["gain"]
    with pytest.raises(phi.InputError, match="the log's 3,000"):
        phi.run("tiger", steps=3_000, log=log, **how)
