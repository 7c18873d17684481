"""Actions that are numbers: in runs, learners, histories, pictures and logs."""

import functools
import json

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import phimdp_jax as phi
from experiments.plants import Dosing, Stock
from phimdp_jax.logs.history_log import read_log
from phimdp_jax.logs.options import LogOptions
from tests.cli.in_process import invoke

DOSING = "gym:experiments.plants:plants/Dosing-v0"
LEVEL = phi.Spec.of_readings([phi.Output("valve", 0, 10)], ["level"])


class Offers(phi.Proposer):
    """The right form, with poor numbers."""

    sets_numbers = True

    def propose(self, evidence, rng):
        sums = (f"{evidence.quoted(x.name)} = ~2 + ~0.5 * level" for x in evidence.spec.outputs)
        return [evidence.rules([f"do {', '.join(sums)}"])]


OFFERED = {"agent.proposers.offers": Offers(), "agent.proposers.formulas": False}
OFFERED["agent.initial_steps"] = 200


class Mixer(gymnasium.Env):
    """A dose should be three times the level, and a gear should be 2."""

    action_space = spaces.Dict(dose=spaces.Box(0, 10, ()), gear=spaces.Discrete(3))
    observation_space = spaces.Dict(level=spaces.Box(0, 3, (), np.float64))
    breaches = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.look(), {}

    def look(self):
        self.level = self.np_random.uniform(0, 3)
        return {"level": self.level}

    def step(self, action):
        assert self.action_space.contains(action)
        Mixer.breaches += action["dose"] > 1e-6 + 2 + self.level
        reward, self.time = (
            -abs(action["dose"] - 3 * self.level) - (action["gear"] != 2),
            self.time + 1,
        )
        return self.look(), reward, False, self.time == 20, {}


def live(learner, steps):
    """The best valve is three times the level. Returns what was sent."""
    sent = []
    for step in range(learner.steps, learner.steps + steps):
        level, following = (np.random.default_rng(x % 100).uniform(0, 3) for x in (step, step + 1))
        if step % 100 == 0:
            learner.begin([level])
        sent.append(learner.act())
        learner.observe(np.float32(sent[-1]), [following], -abs(sent[-1][0] - 3 * level))
    return sent


@pytest.mark.slow
def test_real_trials_finish_a_proposal_and_a_saved_learner_goes_on_the_same(tmp_path):
    agent = phi.make_agent("auto", settings=OFFERED)
    live(learner := agent.start(LEVEL, seed=0), 9_050)
    learner.save(path := tmp_path / "learner.npz")
    assert learner._core.race.tuner is not None
    assert live(phi.FittingLearner.load(path, agent), 1_500) == live(learner, 1_500)
    live(learner, 35_000)
    (frozen := learner.frozen()).begin([2.0])
    assert frozen.act() == pytest.approx([6], abs=0.5)  # it began at 3


@pytest.mark.parametrize("action", [[1, 2], "wide", [np.nan]])
def test_a_learner_refuses_what_is_no_list_of_its_numbers(action):
    (learner := phi.make_agent("auto").start(LEVEL, seed=0)).begin([1.0])
    with pytest.raises(phi.InputError, match="a flat list of 1 finite numbers"):
        learner.observe(action, [1.0], 0.0)


def test_a_limit_binds_at_every_step_of_a_mixed_action_and_in_the_result(tmp_path):
    head = "fields level\noutput gear from 0 to 2 whole\noutput dose from 0 to 9\n"
    (path := tmp_path / "mine.rules").write_text(f"{head}limit dose from 0 to 2 + level")
    Mixer.breaches, settings = 0, OFFERED | {"env.fork": False}
    result = phi.run(Mixer, preset="auto", settings=settings, seeds=1, steps=2_000, rules=path)
    assert Mixer.breaches == 0
    assert "limit dose from 0 to 2 + level" in str(result.controllers[0])
    phi.run(Mixer, preset="auto", settings=settings, seeds=1, steps=300)
    assert Mixer.breaches > 0


@pytest.mark.slow
def test_the_preset_learns_a_mixed_action():
    result = phi.run(Mixer, preset="auto", seeds=1, steps=3_000)
    dose, gear = result.controllers[0].runner().reset({"level": 1.5})
    assert (dose, gear) == (pytest.approx(4.5, abs=0.3), 2)


def test_a_run_keeps_its_history_and_an_episode_to_draw(tmp_path, capsys):
    how = {"preset": "auto", "settings": OFFERED, "seeds": 1, "steps": 600}
    phi.run(Mixer, **how, out=(out := tmp_path / "run"), save_history=True)
    log = read_log(history := out / "histories/seed-0.csv", LogOptions(has_perception=True))
    assert [x.name for x in log.spec.outputs] == ["dose", "gear"]
    (dose, gear), levels = log.outputs.T, log.steps["observations"][:, 0]
    np.testing.assert_allclose(
        log.steps["rewards"], -abs(dose - 3 * levels) - (gear != 2), atol=1e-5
    )
    assert phi.run(Mixer, **how | {"steps": 900}, log=history).rows[-1]["steps"] == 900

    episode = json.loads((out / "controllers/seed-0.json").read_text())["episode"]
    wanted = 2 + 0.5 * np.array(episode["readings"]["level"])
    np.testing.assert_allclose(np.array(episode["actions"])[:, 0], wanted, atol=2e-3)
    assert invoke(capsys, "show", out, "--image", image := tmp_path / "at work.svg").status == 0
    assert "Step of one episode" in image.read_text()
    assert invoke(capsys, "report", out).status == 0


def test_gymnax_takes_numbers():
    settings = OFFERED | {"env.fields": ["level", "y", "spin"]}
    result = phi.run("gymnax:Pendulum-v1", preset="auto", settings=settings, seeds=1, steps=600)
    assert result.controllers[0].runner().reset([-1, 0, 0]) == [1.5]


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"preset": "paper"}, "cannot take continuous actions. The preset auto"),
        ({"preset": "auto", "settings": {"env.bins": 3}}, "env.bins: it has no effect"),
        ({"preset": "u-tree"}, "The preset auto"),
        ({"preset": "auto", "max_tests": 3}, "max tests: it has no effect"),
        ({"preset": "auto", "settings": {"solver.gamma": 0.9}}, "solver.gamma: it has no effect"),
    ],
)
def test_what_cannot_take_numbers_says_so(how, message):
    with pytest.raises(phi.InputError, match=message):
        phi.run(DOSING, **how)


def test_an_unbounded_output_needs_the_users_bounds(tmp_path):
    spec = phi.Spec.of_readings([phi.Output("valve", -np.inf, np.inf)], ["level"])
    with pytest.raises(phi.InputError, match="learning needs bounds"):
        phi.make_agent("auto").start(spec, seed=0)
    (path := tmp_path / "bounds.rules").write_text("fields level\noutput valve from 1 to 4")
    sent = live(phi.make_agent("auto").start(spec, seed=0, rules=path), 500)
    assert (min(sent), max(sent)) == ([1], [4])


def logged(plant, rule, stray=lambda rng, wanted, seen: wanted, episodes=40):
    rng, rows = np.random.default_rng(0), []
    for episode in range(episodes):
        seen, memory = plant.reset(seed=episode)[0], []
        for step in range(200):
            sent = stray(rng, rule(seen, memory), seen)
            row = dict(zip(plant.fields, np.round(seen, 3), strict=True), episode=episode, u=sent)
            seen, reward, *_ = plant.step([sent] if isinstance(plant, Dosing) else sent)
            rows.append(row | {"reward": reward, "truncated": step == 199})
    return rows


def fitted(plant, rows, folder):
    controller = phi.fit(rows, columns={"observation": plant.fields, "output": "u"}, out=folder)
    return controller, json.loads((folder / "worth.json").read_text())


def pi_rule(seen, errors):
    errors.append(1 - seen[0])
    return np.clip(0.4 + 0.5 * errors[-1] + 0.08 * sum(errors), 0, 1)


def too_little(seen, memory):
    return 0.3 * seen[1]


def at_random(rng, wanted, seen):
    return rng.random() if rng.random() < 0.1 else wanted


@pytest.mark.parametrize(
    ("plant", "rule", "line"),
    [
        (Dosing(), pi_rule, "do u = ~0.9 - ~0.08 * total(residual - 1) - ~0.5 * residual"),
        (
            Stock(),
            lambda seen, _: Stock.hand_rule(seen),
            "do u = wanted_u if wanted_u >= ~10.5 else 0",
        ),
    ],
)
def test_an_operators_formula_is_recovered_and_kept(plant, rule, line, tmp_path):
    controller, worth = fitted(plant, logged(plant, rule), tmp_path)
    assert line in str(controller)
    assert worth["agreement"] > 0.99 and worth["low"] < worth["logged"] < worth["high"]
    assert "To find out, add or take off" in worth["remarks"][-1]


def test_a_formula_is_improved_where_the_log_strayed_at_random(tmp_path):
    controller, worth = fitted(Dosing(), logged(Dosing(), too_little, at_random, 100), tmp_path)
    score = functools.partial(phi.evaluate, DOSING, seeds=1)
    start = phi.Controller.from_rules("fields r, flow\noutput u from 0 to 1\ndo u = 0.3 * flow")
    assert score(controller).sampled_reward > score(start).sampled_reward / 2
    assert "1 departure" in worth["remarks"][1]


def test_straying_that_has_a_cause_is_no_experiment(tmp_path):
    """The operator adds a dose when the residual has long been low, which no formula here says."""
    rows = logged(Dosing(), too_little, lambda rng, wanted, seen: wanted + 0.2 * (seen[0] < 0.65))
    (path := tmp_path / "mine.rules").write_text(
        text := "fields residual, flow\noutput u from 0 to 1\ndo u = ~0.3 * flow\n"
    )
    columns = {"observation": Dosing.fields, "output": "u"}
    controller = phi.fit(rows, columns=columns, rules=path, out=tmp_path / "out")
    assert controller.export("rules").endswith(text)
    assert json.loads((tmp_path / "out/worth.json").read_text())["estimate"] is None


def test_the_command_reads_an_output_as_a_logger_writes_it(tmp_path, capsys):
    levels = np.random.default_rng(0).uniform(0, 3, 400).round(2)
    cells = (f"{x};{20 + 10 * x:.1f} %".replace(".", ",") for x in levels)
    (path := tmp_path / "log.csv").write_text("\n".join(["level;valve", *cells]))
    finished = invoke(capsys, "fit", path, "--observation", "level", "--output", "valve")
    assert "do valve = ~20 + ~10 * level" in finished.out
    both = invoke(capsys, "fit", path, "--action", "level", "--output", "valve")
    assert (both.status, "not both" in both.err) == (2, True)
