"""A machine that has had no rivals, and the race that begins once it has one."""

import dataclasses
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import phimdp_jax as phi
from phimdp_jax.learning.racing.race import GRID
from phimdp_jax.learning.racing.waiting import _may_trail_random
from phimdp_jax.reports.page import write_report
from phimdp_jax.reports.study import read_study

AGENT = {
    "feature_map": {"name": "window", "k": 1},
    "agent.initial_steps": 1_000,
    "agent.loop_steps": 1_000,
}
# Going round pays 1 at the ninth step of each lap, and 1/9 a step at best. Nothing shows the place.
LAP = "\n".join(
    [
        "discount: 1\nvalues: reward\nstates: 9\nactions: wait cash\nobservations: none",
        "start: 1 0 0 0 0 0 0 0 0\nO: * : * : none 1\nT: cash : * : 0 1",
        *(f"T: wait : {at} : {(at + 1) % 9} 1" for at in range(9)),
        "R: cash : 8 : * : * 1\n",
    ]
)


@dataclasses.dataclass(frozen=True)
class Timer(phi.Proposer):
    """It speaks up late, and only in histories that began with the first action."""

    waits = True

    def screen(self, evidence):
        return ["since(did cash)"]

    def propose(self, evidence, rng):
        if evidence.in_race or evidence.record.actions[1] == 0:
            yield evidence.rules([f"do cash if {evidence.memories[0]} >= 8 else wait"])


class Cheat(gymnasium.Env):
    """Its player loses by any habit: it guesses that each move is followed as it was last time."""

    action_space, observation_space = spaces.Discrete(4), spaces.Discrete(1)

    def __init__(self, masked=False):
        if masked:
            self.action_masks = lambda: [True, True, True, False]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.last, self.after, self.time = 0, {}, 0
        return 0, {}

    def step(self, action):
        assert action < 3 or not hasattr(self, "action_masks")
        is_guessed, self.after[self.last] = self.after.get(self.last) == action, action
        self.last, self.time = action, self.time + 1
        return 0, -float(is_guessed), False, self.time == 50, {}


@pytest.fixture
def lap(tmp_path):
    (path := tmp_path / "lap.pomdp").write_text(LAP)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There is no exact gain")
        yield path


def run(env, proposer=None, **how):
    settings = AGENT | {"agent.proposers.late": proposer or Timer()}
    return phi.run(
        env, settings=settings, **{"seeds": 4, "steps": 8_000, "checkpoints": "every:2000"} | how
    )


@pytest.mark.slow
def test_only_seeds_with_a_rival_race_and_the_others_are_as_they_were(lap, tmp_path):
    with pytest.warns(UserWarning, match=r"no exact gain: .* they use since\(\)"):
        mixed = run(lap, out=tmp_path / "out", save_history=True)
    plain = phi.run(lap, settings=AGENT, seeds=4, steps=8_000, checkpoints="every:2000")
    raced = {row["seed"] for row in mixed.rows if row.get("map") == "late"}
    assert 0 < len(raced) < 4
    for row, before in zip(mixed.rows, plain.rows, strict=True):
        if row["seed"] not in raced or row["steps"] < 4_000:
            assert row == before
        elif row["steps"] == 8_000:
            assert row["gain"] is None and row["sampled_reward"] == pytest.approx(1 / 9, abs=1e-3)
    alone = run(lap, seeds=1, seed=min(raced))
    assert alone.rows == [row for row in mixed.rows if row["seed"] == min(raced)]
    assert "sampled reward" in str(mixed)
    assert "sampled because" in write_report(read_study(tmp_path / "out")).read_text(
        encoding="utf-8"
    )
    for seed in range(4):
        lines = (tmp_path / f"out/histories/seed-{seed}.csv").read_text().splitlines()
        assert len(lines) > 8_000


def test_a_run_goes_on_with_seeds_that_race_and_seeds_that_do_not(lap, tmp_path):
    first = run(lap, steps=6_000, out=tmp_path / "out")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "No learner was saved")
        later = run(lap, out=tmp_path / "out", resume=True)
    last = [row for row in later.rows if row["steps"] == 8_000]
    assert len(later.rows) == len(first.rows) + len(last) == 16
    assert {row.get("map") for row in last} == {"late", None}


def test_a_budget_of_states_keeps_the_controller_finite(lap):
    assert all(row["gain"] is not None for row in run(lap, max_states=3).rows)


@pytest.mark.slow
@pytest.mark.parametrize("masked", [False, True])
def test_a_machine_that_earns_less_than_random_play_gives_way_to_it(masked):
    env = phi.make_environment(Cheat, kwargs={"masked": masked})
    settings = AGENT | {"agent.proposers.blind": {}, "solver.eta": 1e-9}
    found = phi.run(env, settings=settings, seeds=2, steps=10_000, checkpoints=[])
    assert all("random()" in str(each) for each in found.controllers.values())
    assert all(row["sampled_reward"] > -0.36 for row in found.rows)


def test_a_learner_begins_its_race_in_mid_episode_and_can_be_saved_in_it(tmp_path):
    agent = phi.make_agent(settings=AGENT | {"agent.proposers.late": Timer()})
    learner, place = agent.start(phi.Spec(("wait", "cash"), ("none",)), 0, capacity=8_000), 0

    def stepped(learner, place, steps, first=None):
        actions = []
        for _ in range(steps):
            actions.append(action := learner.act() if first is None else first)
            learner.observe(action, 0, float(action and place == 8))
            place = 0 if action else (place + 1) % 9
        return actions, place

    learner.begin(0)
    _, place = stepped(learner, stepped(learner, place, 1, first=0)[1], 7_100)
    assert "since(did cash)" in str(learner.controller())
    learner.save(tmp_path / "saved")
    again = phi.FittingLearner.load(tmp_path / "saved", agent)
    np.testing.assert_array_equal(stepped(again, place, 800)[0], stepped(learner, place, 800)[0])


def test_a_machines_turns_in_a_row_are_one_stretch_of_its_history():
    agent = phi.make_agent(settings=AGENT | {"agent.proposers.late": Timer()})
    learner = agent.start(phi.Spec(("wait", "cash"), ("none",)), 0, capacity=8_000)
    learner.begin(0)
    for step in range(7_900):
        learner.observe(learner.act() if step else 0, 0, 0.0)
    machine = learner._core.machines[GRID]
    breaks = np.flatnonzero(np.diff(machine.moments) > 1) + 1
    assert len(breaks) and len(machine.moments) > 6_000
    assert np.flatnonzero(machine.host.saved().steps["first"]).tolist() == [0, *breaks]


class Arms(gymnasium.Env):
    """One of five arms pays in each episode. Arm 0 is forbidden, and arm 1 is masked at times."""

    action_space, observation_space = spaces.Discrete(5), spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.good, self.time = self.np_random.integers(2, 5), 0
        return 0, {}

    def action_masks(self):
        return [True, self.time % 2 == 0, True, True, True]

    def step(self, action):
        assert action != 0 and self.action_masks()[action]
        self.time += 1
        return 0, float(action == self.good), False, self.time == 40, {}


def test_scores_are_learned_under_masks_and_guards(tmp_path):
    (guard := tmp_path / "guard.rules").write_text("actions 0 to 4\nnever 0")
    settings = AGENT | {"agent.proposers.scores": {}}
    found = phi.run(Arms, settings=settings, rules=guard, seeds=1, steps=9_000, checkpoints=[])
    assert found.rows[-1]["map"] == "scores" and found.rows[-1]["episode_return"] > 35
    assert "never 0" in str(found.controllers[0]) and "did this" in str(found.controllers[0])


@pytest.mark.parametrize(
    ("episode", "later", "races"),
    [(100, 0, False), (100, -1, True), (700, 0, True), (700, 1, False), (9_000, 0, False)],
)
def test_long_episodes_leave_the_first_steps_too_few_to_rule_random_play_out(episode, later, races):
    time = np.arange(8_000)
    rewards = later * (time >= 1_000) + np.random.default_rng(0).normal(0, 0.1, 8_000)
    steps = {
        "actions": time,
        "rewards": rewards,
        "first": time % episode == 0,
        "terminated": time < 0,
    }
    assert _may_trail_random(phi.make_agent(settings=AGENT), steps, 4_000) == races
