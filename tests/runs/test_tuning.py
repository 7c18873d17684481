"""`tune` finds better numbers, changes nothing else, and never returns worse ones."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import phimdp_jax as phi
from phimdp_jax.learning.tuning.trials import Trials
from phimdp_jax.rules.numbers import Template
from phimdp_jax.runs.tuning import Tuning
from tests.cli.in_process import invoke

pytestmark = pytest.mark.filterwarnings("ignore:The .* are taken to be")
VALVE = """# Follows the demand.
fields demand
output valve from -100 to 100
limit valve from -50 to 50
do valve = {} * demand + {}  # in percent
"""


class Valve(gymnasium.Env):
    """The best opening is 8 × demand + 3."""

    action_space = spaces.Box(-100, 100, (1,), np.float64)
    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
    steps = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.demand = self.np_random.normal(size=1)
        return self.demand, {}

    def step(self, action):
        Valve.steps += 1
        reward = self.np_random.normal() - abs(action[0] - 8 * self.demand[0] - 3)
        self.demand = self.np_random.normal(size=1)
        return self.demand, reward, False, False, {}


gymnasium.register("TunedValve-v0", Valve, max_episode_steps=20)
ENV = "gym:tests.runs.test_tuning:TunedValve-v0"


def tuned(text, env=ENV, **how):
    how = {"seeds": 1, "steps": 8_000, "checkpoints": []} | how
    return phi.tune(env, phi.Controller.from_rules(text), **how)


def numbers_of(result, start, seed=0):
    return Template(start).values_in(result.controllers[seed].export("rules"))


def test_the_command_mends_a_gain_that_is_ten_times_too_small(tmp_path, capsys):
    (path := tmp_path / "valve.rules").write_text(start := VALVE.format(0.8, 0))
    done = invoke(
        capsys, "tune", path, ENV, "--seeds", 1, "--steps", 8_000, "--out", tmp_path / "o"
    )
    text = (tmp_path / "o/controllers/seed-0.rules").read_text()
    gain, offset = Template(start).values_in(text)
    assert (gain, offset) == pytest.approx((8, 3), abs=0.3)
    assert VALVE.format(f"{gain:g}", f"{offset:g}") in text and len(f"{gain:g}") <= 6
    assert [*map(str.split, done.out.splitlines())][-3][:3] == ["5", "0.8", f"{gain:g}"]
    assert "Lead over your rules, on fresh steps: 1" in done.out and "100%" in done.err
    assert invoke(capsys, "report", tmp_path / "o").status == 0


def test_only_marked_numbers_change():
    start = VALVE.format("~1", 2)
    result = tuned(start)
    assert "* demand + 2  #" in str(result.controllers[0])
    assert numbers_of(result, start) == pytest.approx([8], abs=0.5)


def test_numbers_that_cannot_be_beaten_are_kept_by_every_seed():
    result = tuned(start := VALVE.format(8, 3), seeds=4, steps=3_000)
    assert [numbers_of(result, start, seed) for seed in range(4)] == [[8, 3]] * 4
    assert "Nothing has clearly beaten your rules" in str(result)


@pytest.mark.parametrize("steps", [1, 30, 700, 4_321])
def test_the_steps_that_decide_stay_within_the_budget(steps, monkeypatch):
    monkeypatch.setattr(Tuning, "_lead", lambda *_: {})
    row = {"gain": None, "sampled_reward": 0, "states": 1, "at_capacity": False}
    monkeypatch.setattr(Tuning, "_row", lambda *_: row)
    monkeypatch.setattr("phimdp_jax.runs.tuning.with_episode", lambda env, found, seed: found)
    env = phi.make_environment(Valve)  # its episodes never end
    assert env.spec.outputs
    Valve.steps = 0
    tuned(VALVE.format(1, 0), env, steps=steps)
    assert steps // 5 <= Valve.steps <= steps


@pytest.mark.slow
def test_a_run_that_was_cut_short_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    how, start = {"checkpoints": [1_500], "steps": 3_000}, VALVE.format(1, 0)
    whole, lead = tuned(start, **how), Tuning._lead

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Tuning, "_lead", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tuned(start, out=tmp_path, **how)
    monkeypatch.setattr(Tuning, "_lead", lead)
    assert tuned(start, out=tmp_path, resume=True, **how).rows == whole.rows
    with pytest.raises(phi.InputError, match=r"holds a different run: run\.tuned"):
        tuned(VALVE.format(2, 0), out=tmp_path, resume=True, **how)


@pytest.mark.filterwarnings("ignore:There is no exact gain")
def test_a_count_stays_whole_as_tiger_learns_to_listen_less():
    start = """actions listen, open-left, open-right
let lead = total((see hear-left) - (see hear-right), see none)
let enough = ~4
lead >= enough: do open-right
-lead >= enough: do open-left
otherwise: do listen
"""
    assert numbers_of(tuned(start, "tiger", steps=400_000), start) in ([2], [3])


def test_vmapped_trials_earn_what_the_physics_says():
    car = Template("output push from -1 to 1\ndo push = ~1")
    trials = Trials(phi.make_environment("gymnax:MountainCarContinuous-v0"), car)
    played = trials.play(np.array([[0.5], [-3.0], [0.0]]), np.uint32([0, 1, 2]), 20, width=2)
    assert played.returns == pytest.approx([-0.5, -2, 0]) and played.lengths.tolist() == [20] * 3
    pole = Template(
        "fields x, v, angle, spin\nactions 0, 1\ndo 1 if ~1 * (angle + spin) > 0 else 0"
    )
    trials = Trials(phi.make_environment("gymnax:CartPole-v1"), pole)
    played = trials.play(np.array([[1.0], [-1.0]]), np.uint32([0, 0]), 100, width=2)
    assert played.lengths[0] == 100 and played.lengths[1] < 15


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("fields demand\noutput valve from 0 to 1\ndo valve = demand", {}, "0 numbers to tune"),
        (VALVE.format(1, 0), {"cost.beta": 1}, "only env.KEY can be set"),
        ("actions a, b\ndo a if reward > 1 else b", {}, "need outputs"),
    ],
)
def test_bad_input_is_named(text, settings, message):
    with pytest.raises(phi.InputError, match=message):
        tuned(text, settings=settings)
