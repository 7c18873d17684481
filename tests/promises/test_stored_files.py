"""What a release stored opens, whole. Each `release-*` folder was written by that release."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import phimdp_jax as phi
from phimdp_jax.config.building import as_config
from phimdp_jax.logs.history_log import read_log
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.reports.study import read_study
from phimdp_jax.runs.folder import package_versions
from phimdp_jax.runs.traces import read_traces
from phimdp_jax.sweeps.cells import Cell
from phimdp_jax.sweeps.planning import plan_sweep
from phimdp_jax.sweeps.sweep_file import read_sweep_file
from tests.cli.in_process import invoke

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("release-*")), ids=lambda path: path.name
)


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def read_manifest(folder):
    return tomllib.loads((folder / "run.toml").read_text(encoding="utf-8"))


def claim_todays_packages(folder, but=()):
    """Work goes on only with the libraries that began it."""
    packages = package_versions() | dict(but)
    (folder / "run.toml").write_text(tomli_w.dumps(read_manifest(folder) | {"packages": packages}))


def contains(whole, part):
    if not isinstance(part, dict):
        return whole == part
    return all(key in whole and contains(whole[key], value) for key, value in part.items())


@pytest.mark.parametrize("run", ["paper-run", "auto-run"])  # a tree, and a machine
def test_controllers_keep_their_content_and_their_gain(release, run, tmp_path):
    for row in table(release / run / "results.csv"):
        path = release / run / "controllers" / f"seed-{row['seed']}.json"
        controller = phi.Controller.load(path)
        gain = phi.exact_gain(phi.make_environment(row["env"]), controller)
        assert gain == pytest.approx(float(row["gain"]), abs=1e-8)
        controller.save(tmp_path / path.name)
        stored, saved = (json.loads(file.read_text()) for file in (path, tmp_path / path.name))
        assert contains(saved, {key: stored[key] for key in stored.keys() - {"version"}})


@pytest.mark.parametrize("run", ["paper-run", "auto-run", "fit-run"])
def test_configs_build_the_agent_that_they_record(release, run):
    path = release / run / "run.toml"
    stored = tomllib.loads(path.read_text(encoding="utf-8"))
    parts = stored.keys() - {"format", "version", "run", "env", "packages"}
    built = as_config(phi.make_agent(config=path))
    assert contains(built, {part: stored[part] for part in parts})
    assert built["agent"].get("maps", {}).keys() == stored["agent"].get("maps", {}).keys()


@pytest.mark.parametrize("name", ["paper-run", "auto-run", "sweep"])
def test_folders_are_reported_with_every_row_and_trace(release, name, tmp_path, capsys):
    folder = shutil.copytree(release / name, tmp_path / name)
    entries = [entry for problem in read_study(folder).problems for entry in problem.entries]
    gains = sorted(row["gain"] for entry in entries for row in entry.rows)
    assert gains == sorted(float(row["gain"]) for row in table(folder / "results.csv"))
    for entry in entries:
        stored = json.loads((entry.folder / "traces" / "from-seed-0.json").read_text())
        np.testing.assert_array_equal(read_traces(entry.folder, [0, 1]).bits, stored["bits"])
    assert invoke(capsys, "report", folder).status == 0


@pytest.mark.filterwarnings("ignore:This sweep began with")
def test_a_finished_sweep_is_recognised_by_its_sweep_file(release, tmp_path, capsys):
    folder = shutil.copytree(release / "sweep", tmp_path / "sweep")
    began = read_manifest(folder)["packages"]["phimdp-jax"]
    claim_todays_packages(folder, {"phimdp-jax": began})
    for _ in range(2):
        finished = invoke(capsys, "sweep", release / "sweep.toml", "--out", folder)
        assert finished.status == 0 and "To run: 0." in finished.err
        assert table(folder / "results.csv") == table(release / "sweep" / "results.csv")
    recorded = read_manifest(folder)["packages"]
    assert recorded.get("phimdp-jax, when the sweep began", recorded["phimdp-jax"]) == began


def test_a_history_log_keeps_its_steps_and_its_alphabets(release):
    path = release / "paper-run" / "histories" / "seed-0.csv"
    log, rows = read_log(path), table(path)
    assert log.spec.actions == phi.make_environment("tiger").spec.actions
    for column, labels in (("action", log.spec.actions), ("observation", log.spec.observations)):
        assert [labels[i] for i in log.steps[f"{column}s"]] == [row[column] for row in rows]
    assert log.steps["rewards"].tolist() == [float(row["reward"]) for row in rows]


def test_a_saved_learner_has_its_steps_and_goes_on(release):
    if not (release / "learner.npz").exists():
        pytest.skip("this release could not save a learner")
    learner = phi.FittingLearner.load(release / "learner.npz")
    stored = phi.Controller.load(release / "learner-controller.json")
    assert learner.steps == 150
    np.testing.assert_array_equal(learner.controller().policy, stored.policy)
    learner.observe(learner.act(), 1, -1.0)
    assert learner.steps == 151


def test_a_fitted_folder_is_reported_with_its_estimate(release, tmp_path, capsys):
    if not (release / "fit-run" / "worth.json").exists():
        pytest.skip("this release stored no estimate")
    folder = shutil.copytree(release / "fit-run", tmp_path / "fit-run")
    assert invoke(capsys, "report", folder).status == 0
    logged = json.loads((folder / "worth.json").read_text())["logged"]
    assert f"{logged:.4g}" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_sweep_of_auto_goes_on_with_the_parts_that_it_began_with(release, tmp_path):
    if release.name == "release-0.1.0":
        pytest.skip("its `auto` had other settings, so its sweeps are reported but not continued")
    stored = read_manifest(release / "auto-run")
    config = {k: stored[k] for k in stored.keys() - {"format", "version", "run", "packages"}}
    (tmp_path / "sweep.toml").write_text('envs = ["tiger"]\npresets = ["auto"]')
    plan = plan_sweep(read_sweep_file(tmp_path / "sweep.toml"), [Cell("tiger", "auto", {}, config)])
    (planned,) = plan.cells.values()
    assert planned.cell.name == Cell("tiger", "auto", {}, config).name


def test_a_run_on_sensors_opens_with_its_tests_its_log_and_its_learner(release):
    if not (folder := release / "sensor-run").exists():
        pytest.skip("this release learned no tests")
    controller = phi.Controller.load(folder / "controllers/seed-0.json")
    assert len(controller.senses.tests) == int(table(folder / "results.csv")[-1]["tests"])
    assert controller.runner().reset([0.0, 0.1, 0.0, -0.1]) in controller.actions
    options = LogOptions(has_perception=True)
    assert read_log(folder / "histories/seed-0.csv", options).steps["observations"].shape == (
        1500,
        4,
    )
    assert phi.FittingLearner.load(folder / "learners/seed-0.npz").steps == 1_500
    assert phi.FittingLearner.load(release / "auto-run/learners/seed-0.npz").steps == 3_000
    assert read_study(release / "auto-run").problems[0].entries[0].early_rows


def kept(release, name):
    if not (release / name).exists():
        pytest.skip("this release had no files of rules")
    return release / name


def test_written_rules_act_as_they_did(release):
    runner = phi.Controller.load(kept(release, "pump.rules")).runner()
    levels = [40, 40, 40, 96, 40, 40, 40, 70, None]  # it rests, fills, rests, fills and is barred
    actions = [runner.reset([70]), *(runner.step([level]) for level in levels)]
    assert actions == ["off", "off", "off", "on", "off", "off", "off", "on", "on", "off"]


@pytest.mark.parametrize("run", ["paper-run", "auto-run", "fit-run"])
def test_the_rules_beside_a_controller_earn_its_gain(release, run):
    rules = kept(release, f"{run}/controllers/seed-0.rules")
    env = phi.make_environment("tiger")
    written, stored = (phi.Controller.load(x) for x in (rules, rules.with_suffix(".json")))
    assert phi.exact_gain(env, written) == pytest.approx(phi.exact_gain(env, stored))


def test_a_run_with_outputs_opens_with_its_formula_its_log_and_its_learner(release):
    folder = kept(release, "outputs-run")
    rules, log = folder / "controllers/seed-0.rules", folder / "histories/seed-0.csv"
    for path in (rules, rules.with_suffix(".json")):
        assert phi.Controller.load(path).export("rules") == rules.read_text(encoding="utf-8")
    outputs = read_log(log, LogOptions(has_perception=True)).outputs
    torques = [float(row["output action"]) for row in table(log)]
    np.testing.assert_allclose(outputs[:, 0], torques, rtol=1e-6)
    assert phi.FittingLearner.load(folder / "learners/seed-0.npz").steps == len(torques) == 1_500


@pytest.mark.slow
def test_a_tuned_run_is_reported_and_goes_on_from_its_scores(release, tmp_path, capsys):
    folder = shutil.copytree(kept(release, "tuned-run"), tmp_path / "tuned-run")
    before = table(folder / "results.csv")
    assert invoke(capsys, "report", folder).status == 0
    claim_todays_packages(folder)
    start = phi.Controller.load(release / "pump.rules")
    run = phi.tune("water-tower", start, seeds=1, steps=25_000, out=folder, resume=True)
    after = table(folder / "results.csv")
    assert [x["episode_return"] for x in after[:-1]] == [x["episode_return"] for x in before]
    assert after[-1]["map"] == "tuning"  # a fresh search needs over 10,000 steps to change them
    assert "never on if level > 95 or missing(level)" in run.controllers[0].export("rules")
