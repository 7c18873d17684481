"""Learning behind a perception: in runs, in sweeps, from logs and in the user's own loop."""

import csv
import json

import numpy as np
import pytest
from gymnasium import spaces

import phimdp_jax as phi
from phimdp_jax.learning.racing.machines import Machine
from phimdp_plugins.proposers.grids import is_sharp, observations_repeat
from tests.cli.in_process import invoke
from tests.controllers.test_exports import imported
from tests.sensing import GAUGE, QUICK, Gauge, random_record

FLAGS = ["--set", "perception=learned-tests", "--set", "perception.max_symbols=4"]
FLAGS += ["--set", "feature_map=window", "--set", "feature_map.k=1"]
STEPS = 3_000


def exported_return(controller, env, episodes=100):
    module, total = imported(controller.export("python")), 0
    for episode in range(episodes):
        state, ended = module.reset(env.reset(seed=episode)[0]), False
        while not ended:
            observation, reward, ended, _, _ = env.step(int(action := module.act(state)))
            state, total = module.step(state, action, observation, reward), total + reward
    return total / episodes


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("sensing") / "run"
    settings = QUICK | {"env.kwargs.gaps": 0.1}
    phi.run(GAUGE, settings=settings, seeds=2, steps=STEPS, out=out, save_history=True)
    return out


def test_a_run_gives_one_test_whose_export_takes_raw_readings(folder, capsys):
    controller = phi.Controller.load(folder / "controllers" / "seed-0.json")
    (test,) = controller.senses.tests
    assert test.threshold == pytest.approx(20, abs=0.1)
    assert exported_return(controller, Gauge(gaps=0.1)) > 9.8
    assert exported_return(controller, Gauge(mean=1e9)) == 10  # far from all that it has seen
    rows = list(csv.DictReader((folder / "results.csv").open()))
    assert [(row["tests"], float(row["episode_return"]) > 9.8) for row in rows] == [("1", True)] * 2
    shown = invoke(capsys, "show", folder).out
    assert "level >= " in shown and "It reads level, but not" in shown
    assert invoke(capsys, "report", folder).status == 0
    assert "Ignored: spare[0], spare[1]." in (folder / "report.html").read_text(encoding="utf-8")


def test_eval_uses_the_tests_under_other_settings(folder, capsys):
    other = ("--set", "env.kwargs.mean=26", "--set", "env.kwargs.useless=5", "--seeds", "1")
    finished = invoke(capsys, "eval", folder, GAUGE, *other, "--json")
    assert json.loads(finished.out)["episode_return"] > 9.9


@pytest.mark.slow
def test_a_seed_is_the_same_alone_in_a_worker_and_when_it_is_resumed(folder, phimdp, tmp_path):
    run = ("run", GAUGE, "--config", folder / "run.toml", "--steps", STEPS, "--seeds", 2)
    assert phimdp(*run, "--out", tmp_path / "run").returncode == 0
    results, stored = tmp_path / "run" / "results.csv", (folder / "results.csv").read_text()
    assert results.read_text() == stored
    results.write_text("".join(stored.splitlines(keepends=True)[:2]))
    config = {"config": folder / "run.toml", "seeds": 2, "steps": STEPS}
    phi.run(GAUGE, **config, out=tmp_path / "run", resume=True)
    assert results.read_text() == stored


def test_a_sweep_learns_tests_too(tmp_path, capsys):
    (tmp_path / "sweep.toml").write_text(
        f"""envs = ["{GAUGE}"]\npresets = ["paper"]\nseeds = 1\nsteps = 2000\n[grid]
        "perception.name" = ["learned-tests"]\n"perception.max_symbols" = [4]
        "feature_map.name" = ["window"]\n"feature_map.k" = [1]\n"agent.initial_steps" = [600]"""
    )
    finished = invoke(capsys, "sweep", tmp_path / "sweep.toml", "--out", tmp_path / "out")
    assert finished.status == 0, finished.err
    (row,) = csv.DictReader((tmp_path / "out" / "results.csv").open())
    assert float(row["episode_return"]) > 9.7 and int(row["tests"]) >= 1


def test_a_saved_history_fits_with_an_estimate_and_evaluates_in_its_simulator(folder, capsys):
    log, out = folder / "histories" / "seed-0.csv", folder.parent / "fit"
    finished = invoke(capsys, "fit", log, *FLAGS, "--out", out, "--json")
    worth = json.loads(finished.out)
    assert "3,000 steps in 300 episodes, 3 fields" in finished.err
    assert worth["logged"] < worth["low"] and worth["estimate"] == pytest.approx(10, abs=0.3)
    controller = phi.Controller.load(out / "controllers" / "seed-0.json")
    assert exported_return(controller, Gauge(gaps=0.1)) > 9.7
    assert controller.num_states == len(controller.observations) == len(controller.senses.leaves)
    assert phi.evaluate(GAUGE, controller, seeds=1).episode_return > 9.7


def gauge_log(rows=2_000):
    rng = np.random.default_rng(0)
    level = np.where(rng.random(rows) < 0.2, np.nan, rng.normal(20, 3, rows))
    mode, action = rng.choice(["day", "night"], rows), rng.integers(2, size=rows)
    right = ~(level < 20) & (mode == "day")
    columns = {"level": level, "mode": mode, "spare": rng.random(rows)}
    return columns | {"action": action, "reward": action == right}


def test_a_log_has_named_columns_of_numbers_and_text_and_its_gaps_lose_no_row():
    named = {"observation": ["spare", "level", "mode"]}
    controller = phi.fit(gauge_log(), columns=named, settings=QUICK)
    module = imported(controller.export("python"))
    cases = [(25, "day"), (None, "day"), (15, "day"), (25, "night"), (None, "night")]
    advice = [module.act(module.reset({"level": level, "mode": mode})) for level, mode in cases]
    assert advice == ["1", "1", "0", "0", "0"]
    assert "It reads level and mode, but not" in str(controller)
    alone = QUICK | {"agent.proposers.reflex": False}
    assert len(phi.fit(gauge_log(), columns=named, settings=alone, max_tests=1).senses.tests) == 1


def test_a_stray_word_among_measurements_names_its_row():
    log = gauge_log(200)
    log["level"] = [*map(str, log["level"][:7]), "broken", *map(str, log["level"][8:])]
    with pytest.warns(UserWarning, match="row 7.*'broken'|'broken'.*row 7"):
        phi.fit(log, columns={"observation": "level"}, settings=QUICK)


def live(learner, env, steps, observation, read=lambda observation: observation):
    """The actions taken, and the last observation."""
    actions = []
    for _ in range(steps):
        if observation is None:
            learner.begin(read(env.reset()[0]))
        mask = env.action_masks() if hasattr(env, "action_masks") else None
        actions.append(learner.act(mask))
        observation, reward, ended, _, _ = env.step(actions[-1])
        learner.observe(actions[-1], read(observation), reward, ended)
        observation = None if ended else observation
    return actions, observation


@pytest.mark.slow
@pytest.mark.parametrize("masked", [False, True])
def test_a_saved_learner_goes_on_as_if_it_had_never_stopped(masked, tmp_path):
    spec, courses = phi.make_environment(lambda: Gauge(masked=masked)).spec, []
    for stops in ([2_600], [5, 900, 333, 207, 155, 1_000]):
        learner = phi.make_agent(settings=QUICK).start(spec, 0, capacity=20_000)
        env, actions, observation = Gauge(masked=masked), [], None
        env.reset(seed=0)
        for steps in stops:
            taken, observation = live(learner, env, steps, observation)
            learner.save(tmp_path / "learner.npz", overwrite=True)
            learner, actions = phi.FittingLearner.load(tmp_path / "learner.npz"), actions + taken
        courses.append((actions, str(learner.controller())))
    assert courses[0] == courses[1]
    assert exported_return(learner.controller(), Gauge()) > 9.7


def test_a_program_that_passes_indices_gets_a_controller_that_acts_well():
    adapter, env = phi.make_environment(Gauge), Gauge(mean=20.5)
    learner = phi.make_agent(settings=QUICK).start(adapter.spec, 0, capacity=20_000)
    env.reset(seed=0)
    live(learner, env, 2_000, None, adapter.observation_index)
    controller = learner.controller().matched(adapter.spec)
    for level, action in ((19.7, 0), (20.3, 1)):
        index = adapter.observation_index({"level": [level], "spare": [0, 0]})
        assert controller.act(controller.reset(index)) == action
    far = [adapter.observation_index({"level": [level], "spare": [0, 0]}) for level in (9, 31)]
    assert [controller.act(controller.reset(int(index))) for index in far] == [0, 1]
    with pytest.raises(phi.InputError, match="should have 3 readings, not 2"):
        learner.begin([1.0, 2.0])


def test_steps_that_it_did_not_choose_give_a_controller_even_before_the_first_fit():
    spec, log = phi.Spec.of_readings("ab", ["level", "spare"]), gauge_log(500)
    learner = phi.make_agent(settings=QUICK).start(spec, 0, capacity=20_000)
    readings = np.column_stack([np.nan_to_num(log["level"]), log["spare"]])
    learner.begin(readings[0])
    for before, action, after in zip(readings, log["action"], readings[1:], strict=False):
        learner.observe(action, after, float(action == (before[0] >= 20)))
    controller = learner.controller()
    assert [controller.act(controller.reset([level, 0])) for level in (19, 21)] == [0, 1]
    assert learner.num_states == 0


class Lookup(Gauge):
    """Each of 36 exact observations has its own right action, which no few tests can tell."""

    RIGHT = np.random.default_rng(0).integers(2, size=(6, 6))

    def __init__(self):
        super().__init__()
        self.observation_space = spaces.MultiDiscrete([6, 6])

    def see(self):
        place = self.np_random.integers(6, size=2)
        self.level = 40 * self.RIGHT[tuple(place)]
        return place


def test_an_exact_grid_wins_where_tests_lose_too_much():
    result = phi.run(Lookup, settings=QUICK, seeds=1, steps=4_000, max_tests=3)
    assert result.controllers[0].senses is None
    assert exported_return(result.controllers[0], Lookup()) == 10


def test_gymnax_is_learned_from_its_readings():
    settings = QUICK | {"env.kwargs": {"n_distractor": 30, "chain_length": 1}}
    result = phi.run("gymnax:UmbrellaChain-bsuite", settings=settings, seeds=1, steps=2_000)
    assert result.rows[-1]["episode_return"] == 1
    assert "It reads obs[0], but not" in str(result.controllers[0])


def test_fixed_bins_keep_their_exact_edges_under_other_settings():
    bins = {"env.edges": [[101_325.25], [], []], "feature_map": QUICK["feature_map"]}
    kwargs = {"mean": 101_325.25, "limit": 101_325.25}
    controller = phi.run(
        GAUGE, settings=bins | {"env.kwargs": kwargs}, seeds=1, steps=1_000
    ).controllers[0]
    assert controller.senses is None
    assert exported_return(controller, Gauge(**kwargs)) == 10
    other = phi.make_environment(GAUGE, kwargs=kwargs | {"mean": 101_326})
    assert phi.evaluate(other, controller, seeds=1).episode_return == 10


@pytest.mark.parametrize(
    ("env", "options", "message"),
    [
        ("tiger", {"preset": "auto", "max_tests": 2}, "max tests: no tests are learned here"),
        (GAUGE, {"max_tests": 2}, "the agent has no perception"),
        ("tiger", {"preset": "auto", "settings": {"perception.max_fields": 2}}, "read as labels"),
        (GAUGE, {"settings": {"env.kwargs.useless": 20}}, "too many observations.*preset auto"),
        (GAUGE, {"settings": {"env.kwargs.gaps": 0.5}}, "NaN.*preset auto"),
        (GAUGE, {"settings": {"env.fields": ["a"]}}, "env.fields: should have 3 names"),
        (GAUGE, {"settings": QUICK | {"env.kwargs.useless": 99}, "steps": 10**7}, "too many read"),
    ],
)
def test_what_cannot_apply_is_refused(env, options, message):
    with pytest.raises(phi.InputError, match=message):
        phi.run(env, **options)


@pytest.mark.parametrize(("drift", "is_afresh"), [(0.5, False), (4.0, True)])
def test_the_agent_starts_afresh_when_a_threshold_moves_far(drift, is_afresh):
    spec, record = random_record(Gauge, 600)
    machine = Machine(phi.make_agent(settings=QUICK), spec, 0, 20_000, phi.Senses(0))
    for moment, (_, action, reward, ended) in enumerate(zip(*record, strict=True)):
        machine.begin() if action < 0 else machine.observe(moment, action, reward, ended)
    tests = (phi.Test((phi.Term(0),), (1.0,), edge) for edge in (20.0, 20.0 + drift))
    assert [machine.fit(record, phi.Senses(phi.Fork(x, 1, 0))) for x in tests] == [True, is_afresh]


@pytest.mark.parametrize(("noise", "is_alone"), [(1, True), (2, False)])
def test_a_grid_with_no_field_of_noise_gets_all_the_steps(noise, is_alone):
    rng, actions = np.random.default_rng(0), np.append(-1, np.arange(999) % 3 % 2)
    readings = np.column_stack([np.cumsum(actions) % 30, rng.integers(noise, size=1_000)]) * 1.0
    record = phi.Record(readings, actions, np.zeros(1_000), np.zeros(1_000, bool))
    assert observations_repeat(record) and is_sharp(record) == is_alone


def test_a_frozen_learner_reads_a_whole_number_as_a_reading():
    spec, rng = phi.Spec.of_readings(("wait", "vent"), ["level"]), np.random.default_rng(0)
    learner = phi.make_agent(settings=QUICK).start(spec, seed=0, capacity=2_000)
    learner.begin(level := 0)
    for _ in range(1_300):
        reward = float((action := learner.act()) == (level >= 4))
        learner.observe(action, level := int(rng.integers(9)), reward)
    frozen, taken = learner.frozen(), []
    for level in range(9):
        frozen.begin(level)
        taken.append(frozen.act())
    assert taken == [0] * 4 + [1] * 5
    assert "if missing: level = 4" in str(learner.controller())


def test_a_fit_with_no_trial_does_not_replace_the_incumbent():
    spec, rng = phi.Spec.of_readings(("wait", "vent"), ["level"]), np.random.default_rng(0)
    agent = phi.make_agent(settings=QUICK | {"agent.proposers.reflex": False})
    learner = agent.start(spec, seed=0, capacity=2_000)
    learner.begin([level := 0.0])
    for _ in range(1_100):
        reward = float((action := learner.act()) == (level >= 0.5))
        learner.observe(action, [level := rng.random()], reward)
    assert str(learner.controller(refit=True)) == str(learner.controller())
