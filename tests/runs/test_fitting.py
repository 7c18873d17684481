"""`fit`, from Python and from the command line."""

import csv
import dataclasses

import numpy as np
import pytest

import phimdp_jax as phi

WINDOW = {"feature_map": {"name": "window", "k": 2, "actions": False}}
WINDOW_FLAGS = [f"--set=feature_map.{text}" for text in ("name=window", "k=2", "actions=false")]


def echo_log(rows=900):
    """Naming the previous colour earns 1. After blue then blue, only the wrong name was tried."""
    rng = np.random.default_rng(0)
    seen, actions = (
        rng.choice(["blue", "red"], p=[0.15, 0.85], size=rows),
        rng.integers(2, size=rows),
    )
    said = np.array(["blue", "red"])[actions]
    said[(seen == "blue") & (np.roll(seen, 1) == "blue")] = "red"
    return {"observation": seen, "action": said, "reward": 2.0 * (said == np.roll(seen, 1)) - 1}


def advice(controller, older, newer):
    state = controller.step(controller.reset(older), 0, newer)
    return controller.actions[controller.act(state)], controller.support[state]


@dataclasses.dataclass(frozen=True)
class LeastTried(phi.Solver):
    def plan(self, spec, counts):
        return -counts.visits


def test_it_finds_the_best_of_the_actions_that_were_tried():
    log = echo_log()
    controller = phi.fit(log, settings=WINDOW)
    older, newer, said = log["observation"][:-2], log["observation"][1:-1], log["action"][1:-1]
    steps = np.sum((older == "blue") & (newer == "red") & (said == "blue"))
    assert advice(controller, "blue", "red") == ("blue", pytest.approx(steps, abs=1))
    assert advice(controller, "red", "blue")[0] == "red"
    assert advice(controller, "blue", "blue")[0] == "red"


def test_no_solver_can_advise_an_untried_action():
    controller = phi.fit(echo_log(), settings={**WINDOW, "solver": LeastTried()})
    assert advice(controller, "blue", "blue")[0] == "red"


def test_a_saved_history_refits_to_the_same_controller(tmp_path):
    result = phi.run("tiger", seeds=1, seed=3, steps=2000, out=tmp_path, save_history=True)
    fitted = phi.fit(tmp_path / "histories" / "seed-3.csv", config=tmp_path / "run.toml")
    learned = result.controllers[3]
    assert learned.num_states > 3
    assert fitted.contexts == learned.contexts
    for name in ("start", "next_state", "policy", "support"):
        np.testing.assert_array_equal(getattr(fitted, name), getattr(learned, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "active-lz"}, "'active-lz' learns only by acting"),
        ({"settings": {"env.bins": 3}}, "no environment"),
        ({"columns": {"rewrd": "x"}}, "Did you mean 'reward'"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(phi.InputError, match=message):
        phi.fit(echo_log(), **options)


def test_the_command_prints_rules_and_writes_a_run_folder(phimdp, tmp_path):
    rows = [
        ";".join(map(str, row)).replace(".", ",") for row in zip(*echo_log().values(), strict=True)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["Colour;Action;Reward", *rows]), "utf-16")
    arguments = ("fit", "log.csv", "--observation", "colour", *WINDOW_FLAGS, "--out", "out")
    done = phimdp(*arguments, "--set=agent.minimize=true", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "899 steps" in done.stdout
    assert "2 observations in 100.0% of steps" in done.stdout
    rules = dict(line.split(": ") for line in done.stdout.splitlines() if line.startswith("see "))
    assert rules["see blue then see red"].startswith("do blue  # Colour = blue, then Colour = red")
    assert "; not shown to be best" in rules["see blue then see blue"]
    assert "; shown to be best" in rules["see red then see red"]
    assert phi.Controller.load(tmp_path / "out/controllers/seed-0.json").num_states == 4
    (row,) = csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines())
    expected = {"env": "log.csv", "seed": "0", "steps": "899", "gain": "", "states": "4"}
    assert row.items() >= expected.items()

    again = phimdp(*arguments, cwd=tmp_path)
    assert (again.returncode, "already holds results" in again.stderr) == (2, True)


def test_unordered_transitions_are_planned_on_with_no_memory():
    """Sowing earns nothing itself, but leads to the field where reaping pays most."""
    rules = [("bare", "sow", 0, "ripe"), ("bare", "reap", 1, "bare")]
    rules += [("ripe", "sow", 0, "ripe"), ("ripe", "reap", 5, "bare"), ("ripe", "NA", 9, "ripe")]
    names = ("observation", "action", "reward", "next_observation")
    log = [dict(zip(names, rule, strict=True)) for rule in rules * 40]
    with pytest.warns(UserWarning, match="Left out: 40 rows"):
        controller = phi.fit(log, unordered=True)
    assert controller.num_states == 2
    advised = [controller.act(controller.reset(field)) for field in ("bare", "ripe")]
    assert [controller.actions[action] for action in advised] == ["sow", "reap"]
