"""Runs that start from a user's rules, and proposers of one's own."""

import csv
import dataclasses

import gymnasium
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.controllers.sensing import reflex_controller
from phimdp_jax.learning.racing.given import Given
from phimdp_jax.learning.racing.race import GIVEN
from phimdp_jax.testing import check
from tests.cli.in_process import invoke
from tests.controllers.test_written import TIGER
from tests.sensing import GAUGE, QUICK, Gauge

HEAD = "fields level, spare[0], spare[1]\nactions wait, vent\n"
WINDOW = {key: QUICK[key] for key in ("feature_map", "agent.initial_steps", "agent.loop_steps")}
LEVEL = phi.Spec.of_readings(("wait", "vent"), ["level"])


@pytest.fixture
def written(tmp_path):
    def write(text):
        (path := tmp_path / "mine.rules").write_text(text)
        return path

    return write


@dataclasses.dataclass(frozen=True)
class Offers(phi.Proposer):
    text: str = ""

    def propose(self, evidence, rng):
        return [self.text]


def test_the_best_rules_stay_the_result_word_for_word(written):
    text = f"# Mine.\n{HEAD}do vent if level >= 20 else wait\n"
    result = phi.run(GAUGE, settings=QUICK, seeds=1, steps=3_000, rules=written(text))
    assert result.controllers[0].export("rules") == text
    assert "Nothing has clearly beaten your rules" in str(result)


class Strict(Gauge):
    """It must not be vented twice running."""

    breaches = 0

    def reset(self, **options):
        self.last = 0
        return super().reset(**options)

    def step(self, action):
        Strict.breaches += self.last and action
        self.last = action
        return super().step(action)


@pytest.mark.slow
def test_poor_rules_are_beaten_and_their_guard_binds_throughout(written, tmp_path):
    path = written(
        f"{HEAD}let score1 = did vent\nnever vent if score1\ndo vent if level > 26 else wait"
    )
    result = phi.run(Strict, settings=QUICK, seeds=1, steps=6_000, rules=path, out=tmp_path / "out")
    row = result.rows[-1]
    assert Strict.breaches == 0
    assert row.get("map") != GIVEN and row["lead"] > 2 > 10 * row["lead_error"] > 0
    assert f"Lead over your rules, on fresh steps: {row['lead']:.4g} an episode (95%" in str(result)
    runner = phi.Controller.load(tmp_path / "out/controllers/seed-0.rules").runner()
    assert [runner.reset([23, 0, 0]), runner.step([23, 0, 0], 1)] == ["vent", "wait"]


def test_a_report_takes_seeds_of_which_only_some_name_a_winner(written, capsys, tmp_path):
    path = written(f"{HEAD}do vent if level > 26 else wait")
    how = {"seeds": 1, "steps": 4_000, "checkpoints": [100], "out": tmp_path / "out"}
    settings = QUICK | {"agent.proposers.reflex": False}
    rows = phi.run(GAUGE, settings=settings, rules=path, **how).rows
    assert [row.get("map") for row in rows] == [GIVEN, None]
    assert invoke(capsys, "report", tmp_path / "out").status == 0


def test_on_labels_rules_have_an_exact_gain_and_the_run_goes_on(written, capsys, tmp_path):
    sets = ["--set=feature_map=window", "--set=agent.initial_steps=300", "--save-history"]
    command = [
        "run",
        "tiger",
        "--rules",
        written(TIGER),
        "--seeds",
        1,
        "--out",
        tmp_path / "o",
        *sets,
    ]
    assert invoke(capsys, *command, "--steps", 1_000).status == 0
    (row,) = csv.DictReader((tmp_path / "o/results.csv").read_text().splitlines())
    assert (row["map"], float(row["gain"])) == (GIVEN, pytest.approx(1.083789))
    history = (tmp_path / "o/histories/seed-0.csv").read_text().splitlines()
    assert len(history) == 1_001 and history[1].startswith("none,listen,-1,hear-")
    assert invoke(capsys, "report", tmp_path / "o").status == 0
    assert invoke(capsys, "show", tmp_path / "o").out.endswith(TIGER)


def test_guards_alone_bind_a_learner_which_is_saved_and_goes_on_alike(written, tmp_path):
    path = written("fields level\nactions wait, vent\nnever vent if since(did vent) < 2")
    learner = phi.make_agent(settings=QUICK).start(LEVEL, seed=0, capacity=2_000, rules=path)
    levels = np.random.default_rng(0).random(1_401).tolist()

    def live(learner, steps):
        for time in steps:
            yield (action := learner.act())
            learner.observe(action, [levels[time + 1]], float(action == (levels[time] > 0.5)))

    learner.begin(levels[:1])
    taken = [*live(learner, range(900))]
    learner.save(tmp_path / "l.npz")
    later = [*live(learner, range(900, 1_400))]
    assert later == [*live(phi.FittingLearner.load(tmp_path / "l.npz"), range(900, 1_400))]
    assert np.diff(np.flatnonzero(taken + later)).min() == 3
    assert "never vent if since(did vent) < 2" in learner.controller().export("rules")


def test_one_whole_output_stands_for_an_action(written):
    path = written("fields a, b, c\noutput vent from 0 to 1 whole\ndo vent = a >= 20")
    env = phi.make_environment(gymnasium.wrappers.FlattenObservation(Gauge()), probe_steps=50)
    result = phi.run(env, settings=QUICK, seeds=1, steps=1_000, rules=path)
    assert (result.rows[-1]["map"], result.rows[-1]["episode_return"]) == (GIVEN, 10)


def test_a_proposer_can_be_added_on_labels():
    settings = WINDOW | {"agent.proposers.expert": Offers(TIGER)}
    row = phi.run("tiger", settings=settings, seeds=1, steps=8_000).rows[-1]
    assert (row["map"], row["gain"]) == ("expert", pytest.approx(1.083789))


@pytest.mark.parametrize(("dropped", "source"), [("reflex", None), ("machines", "reflex")])
def test_either_stock_proposer_can_be_dropped(dropped, source):
    settings = QUICK | {f"agent.proposers.{dropped}": False}
    row = phi.run(GAUGE, settings=settings, seeds=1, steps=3_000).rows[-1]
    assert row.get("map") == source and row["episode_return"] > 9.7


def test_some_proposer_has_to_apply():
    with pytest.raises(phi.InputError, match="one should apply here"):
        phi.run("tiger", settings={"agent.proposers.machines": False})


@pytest.mark.slow
def test_a_let_is_offered_to_the_proposers_and_stands_in_the_result(written, tmp_path):
    lets = "let gap = abs(a * b - 0.25)\nlet unused = a + 1"
    spec, rng = phi.Spec.of_readings(("wait", "vent"), ["a", "b"]), np.random.default_rng(0)
    path = written(f"fields a, b\nactions wait, vent\n{lets}")
    learner = phi.make_agent(settings=QUICK).start(spec, seed=0, capacity=4_000, rules=path)
    for step in range(4_000):
        if step % 50 == 0:
            learner.begin(now := rng.random(2))
        is_right = (action := learner.act()) == (abs(now.prod() - 0.25) >= 0.15)
        learner.observe(action, now := rng.random(2), float(is_right))
        if step == 3_000:
            learner.save(tmp_path / "l.npz")
            learner = phi.FittingLearner.load(tmp_path / "l.npz")
    text = learner.controller().export("rules")
    assert "let gap = abs(a * b - 0.25)" in text and "unused" not in text
    runner = phi.Controller.from_rules(text).runner()
    assert [runner.reset([1, b]) for b in (0.05, 0.15, 0.35, 0.45)] == [
        "vent",
        "wait",
        "wait",
        "vent",
    ]


@pytest.mark.parametrize(
    ("text", "preset", "message"),
    [
        ("actions a, b\ndo c", "paper", r"mine\.rules:2:4: unknown action"),
        ("actions a, b\ndo a", "paper", "the rules have the actions 'a', 'b'"),
        ("actions listen", "paper", "no `do` and no guard"),
        ("actions listen\nalways listen", "paper", "should list all of the `actions`"),
        (TIGER, "u-tree", "has no controller"),
    ],
    ids=lambda text: text[-12:],
)
def test_rules_that_cannot_be_used_are_refused(written, text, preset, message):
    with pytest.raises(phi.InputError, match=message):
        phi.run("tiger", preset=preset, seeds=1, steps=10, rules=written(text))


def test_where_nothing_can_be_raced_rivals_are_refused():
    agent = phi.make_agent(settings={"agent.rules": TIGER})
    with pytest.raises(phi.InputError, match="can race no rules"):
        phi.learn(agent, phi.make_environment("tiger"), None, 10)


def test_the_contract_check_names_what_is_wrong():
    check(Offers("actions a, b\ndo a"))
    with pytest.raises(AssertionError, match="unknown action 'z'"):
        check(Offers("actions a, b\ndo z"))


def test_a_guard_on_a_plain_vector_is_written_into_a_learned_result():
    spec = phi.make_environment("gym:CartPole-v1", probe_steps=0).spec
    given = Given("fields x, v, angle, spin\nactions 0, 1\nnever 1 if x > 2", spec)
    reflex = phi.Senses(phi.Fork(phi.Test((phi.Term(2),), (1.0,), 0.0), 1, 0))
    runner = given.guarding(reflex_controller(given.spec, reflex)).runner()
    assert [runner.reset([x, 0, 1, 0]) for x in (0, 3)] == ["1", "0"]
