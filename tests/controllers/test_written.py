"""Rules that a person wrote: scored, stored, drawn and exported."""

import copy
import json
import pickle
import shutil
import subprocess
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import phimdp_jax as phi
from experiments import plants
from phimdp_jax.controllers.diagram import diagram_of
from phimdp_jax.learning.streams import EVALUATION, stream_seed
from tests.controllers.test_exports import COMPILER, STRICT, imported
from tests.rules import driving

TIGER = """\
actions listen, open-left, open-right
state even: do listen
    see hear-left: go to state left
    see hear-right: go to state right
state left: do listen
    see hear-left: go to state open-right
    otherwise: go to state even
state right: do listen
    see hear-right: go to state open-left
    otherwise: go to state even
state open-right: do open-right
    go to state even
state open-left: do open-left
    go to state even
"""
HEAT = """\
fields temp, outside, running, dwell
actions off, on
never on if temp >= 21.3 or missing(temp)
state idle: do off
    temp + ~4 * change(temp) < 20.5 and since(did on) >= 5: go to state heating
state heating: do on
    temp >= ~21.5: go to state idle
"""
needs_c = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
rules = phi.Controller.from_rules


def plant(name):
    return f"gym:experiments.plants:plants/{name.title()}-v0"


def test_tigers_rules_have_the_optimal_gain():
    result = phi.evaluate("tiger", rules(TIGER), seeds=4)
    assert result.gain == pytest.approx(1.083789, abs=1e-6) and result.states == 5
    assert result.sampled_reward == pytest.approx(result.gain, abs=0.3)


def test_memories_guards_and_rewards_count_in_the_exact_gain():
    tiger = phi.make_environment("tiger")
    once = "actions listen, open-left, open-right\nsee none then see hear-left: do open-right\n"
    once += "did listen and reward < 0: do open-left\notherwise: do listen"
    assert phi.exact_gain(tiger, rules(once)) == pytest.approx((-1 + 8.5 - 15) / 2)
    assert phi.exact_gain(tiger, rules(TIGER + "never open-left, open-right")) == pytest.approx(-1)
    with pytest.warns(UserWarning, match=r"no exact gain: .* use total\(\)"):
        assert phi.exact_gain(tiger, rules(TIGER + "never listen if total(reward) > 9")) is None


@pytest.mark.parametrize("name", plants.PLANTS)
def test_a_hand_rule_earns_what_its_python_does(name, tmp_path):
    path = Path(plants.__file__).with_name(f"{name}.rules")
    controller, env = phi.Controller.load(path), gymnasium.make(plant(name)[4:])
    seen, _ = env.reset(seed=stream_seed(0, EVALUATION))
    written, moments, taken, total = controller._script.rules, [], [None], 0.0
    for _ in range(steps := env.unwrapped.episode_steps):
        moments.append((taken[-1], seen.astype(float).tolist(), 0.0, [1] * len(written.actions)))
        action = env.unwrapped.hand_rule(seen)
        taken.append(np.ravel(action).astype(float).tolist() if written.outputs else action)
        seen, reward, *_ = env.step(action)
        total += reward
    result = phi.evaluate(plant(name), controller, seeds=1, steps=steps)
    assert [result.episode_return, result.worst_episode_return] == pytest.approx(
        [total] * 2, rel=1e-12
    )
    assert len(path.read_text().splitlines()) <= 10
    if COMPILER:
        ((_, by_c),) = driving.by_c([(controller, written, moments)], tmp_path)
        assert by_c == taken[1:]


class Mixer(gymnasium.Env):
    """It pays `gear` times the sum of the valves."""

    observation_space = spaces.Discrete(3)
    action_space = spaces.Dict(gear=spaces.Discrete(3, start=1), valves=spaces.Box(0, 0.7, (2,)))

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return 0, {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.time += 1
        return self.time, action["gear"] * float(action["valves"].sum()), self.time == 2, False, {}


MIXING = """\
fields time
output valves[1] from 0 to 0.7
output gear from 1 to 3 whole
output valves[0] from 0 to 0.7
limit gear from 1 to 2.5 if time = 1
do valves[0] = 9, valves[1] = time / 10, gear = 2.5
"""


def test_outputs_drive_a_mixed_action_space_by_name():
    result = phi.evaluate(Mixer, rules(MIXING), seeds=2, steps=10)
    assert result.episode_return == pytest.approx(3 * 0.7 + 2 * 0.8)
    assert result.guards == {"limit gear from 1 to 2.5 if time = 1": 0.5}
    assert "at work in 50% of the steps" in str(result)


def test_outputs_drive_a_gymnax_box():
    pushing = rules(
        "fields x, speed\noutput force from -1 to 1\ndo force = 1 if speed >= 0 else -1"
    )
    env = phi.make_environment("gymnax:MountainCarContinuous-v0", probe_steps=10)
    assert phi.evaluate(env, pushing, seeds=1, steps=400).episode_return > 80


def test_a_guard_counts_only_where_it_changes_the_action():
    text = "actions listen, open-left, open-right\ndo open-left\nnever open-right\n"
    result = phi.evaluate("tiger", rules(text + "never open-left if see none"), seeds=1, steps=100)
    assert result.guards == {"never open-right": 0, "never open-left if see none": 0.5}


def test_if_the_guards_forbid_everything_the_first_allowed_action_is_taken():
    runner = rules("actions a, b, c\nnever a, b, c\ndo c or else b").runner()
    assert (runner.reset(0), runner.reset(0, mask=[0, 1, 1])) == ("a", "b")


def test_actions_are_matched_by_name_where_the_simulator_has_names():
    def earned(**fields):
        env = phi.make_environment(plant("traffic"), probe_steps=10, **fields)
        return phi.evaluate(env, rules("actions ew, ns\ndo ns"), seeds=1, steps=100).sampled_reward

    assert earned() == earned(actions=["ew", "ns"]) < earned(actions=["ns", "ew"])
    with pytest.raises(phi.InputError, match=r"has 3 names\. Give one for each of 2 actions"):
        earned(actions=["a", "b", "c"])


@pytest.mark.parametrize(
    ("text", "env", "message"),
    [
        (TIGER.replace("see hear-left", "see hear-lft"), "tiger", "Did you mean 'hear-left'"),
        (TIGER, "t-maze", "the rules have the actions 'listen'"),
        ("fields a, b\nactions 0\na > 1: do 0", "tiger", "the rules have the actions"),
        ("fields a\nactions x, y\na > 1: do x", plant("traffic"), "read 'a', one of 1 fields"),
        ("actions 0, 1\ndo 0", plant("dosing"), "`output action from 0 to 1`"),
        ("output u from 0 to 100\ndo u = 1", plant("dosing"), "'u' should be from 0 to 1"),
        ("output u from 0 to 9\ndo u = 1", plant("stock"), "from 0 to 20 whole"),
        ("output u from 0 to 1 whole\ndo u = 1", plant("thermostat"), "cannot obey an action mask"),
        ("output u from 0 to 1\ndo u = 1", "tiger", "the rules set 'u'"),
    ],
    ids=lambda text: text[-25:],
)
def test_rules_that_do_not_fit_a_problem_are_refused(text, env, message):
    env = phi.make_environment(env, **{"probe_steps": 10} if ":" in env else {})
    with pytest.raises(phi.InputError, match=message):
        phi.evaluate(env, rules(text), seeds=1, steps=1)


@pytest.mark.parametrize(
    ("text", "version"), [("observations none, hear-left, hear-right\n" + TIGER, 1), (HEAT, 3)]
)
def test_a_file_has_the_lowest_version_that_holds_it_and_keeps_the_text(text, version, tmp_path):
    for name in ("c.json", "c.rules"):
        rules(text).save(tmp_path / name)
        assert phi.Controller.load(tmp_path / name).export("rules") == text
    assert json.loads((tmp_path / "c.json").read_text())["version"] == version


def test_tables_beside_rules_are_theirs(tmp_path):
    rules("observations none, hear-left, hear-right\n" + TIGER).save(path := tmp_path / "c.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"policy": [0] * 5}))
    with pytest.raises(phi.InputError, match='tables differ from its "rules"'):
        phi.Controller.load(path)
    del document["rules"]  # as an earlier release reads it
    path.write_text(json.dumps(document))
    gain = phi.exact_gain(phi.make_environment("tiger"), phi.Controller.load(path))
    assert gain == pytest.approx(1.083789, abs=1e-6)


def test_only_finite_rules_have_tables():
    assert rules(TIGER).policy.tolist() == [0, 0, 0, 2, 1]
    with pytest.raises(phi.InputError, match=r"no tables, since they use since\(\)"):
        rules(HEAT).minimized()


def test_it_can_be_copied_after_it_has_run():
    (controller := rules(HEAT)).runner().reset([20, 0, 0, 0])
    for twin in (copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))):
        assert twin.runner().reset([20, 0, 0, 0]) == "off"


def test_a_picture_has_the_states_the_conditions_and_the_guards():
    boxes, arrows, *_ = diagram_of(rules(HEAT))
    assert " ".join(boxes["guards"].lines) == "never on if temp >= 21.3 or missing(temp)"
    assert (boxes["s1"].lines, arrows[-1]) == (["heating: do on"], ("s1", "s0", ["temp >= ~21.5"]))
    assert "never on" in rules(HEAT).export("dot") and "never on" in rules(HEAT)._repr_html_()


def test_the_python_export_takes_and_gives_lists_of_outputs():
    module = imported(rules(MIXING).export("python"))
    state = module.step(module.reset(0), [0, 1, 0], {"time": 1}, 0)
    assert module.act(state) == [0.1, 2, 0.7] and type(module.act(state)[1]) is int


# What Arduino.h defines among the names that a header might use.
ARDUINO = "".join(
    f"#define {name} 1\n"
    for name in ["CHANGE", "HIGH", "LOW", "INPUT", "OUTPUT", "DEFAULT", "B0", "PI"]
)
ARDUINO += "".join(
    f"#define {name}(...) @\n" for name in ["min", "max", "abs", "round", "sq", "bit", "word", "F"]
)
SKETCH = """
#include "heat.h"
heat_state state; heat_real gauges[heat_NUM_FIELDS]; volatile int relay;
void setup() { state = heat_reset(gauges); }
void loop() { state = heat_step(state, relay = heat_act(state), gauges, 0); }
"""


def compiled(folder, command, source, single=False):
    (folder / "heat.h").write_text(rules(HEAT).export("c", name="heat", single=single))
    arguments = [*command, "-c", "-x", "c++", "-o", "out", "-"]
    return subprocess.run(arguments, input=source, capture_output=True, text=True, cwd=folder)


@needs_c
def test_c_compiles_beside_arduinos_macros_and_refuses_fast_math(tmp_path):
    source = f"#include <math.h>\n{ARDUINO}{SKETCH}"
    assert compiled(tmp_path, [COMPILER, *STRICT[1:]], source).stderr == ""
    assert (
        "do not compile with -ffast-math"
        in compiled(tmp_path, [COMPILER, "-ffast-math"], source).stderr
    )


@pytest.mark.skipif(not shutil.which("avr-g++"), reason="there is no compiler for AVR")
def test_a_chip_with_short_doubles_needs_single_precision(tmp_path):
    command = ["avr-g++", "-mmcu=atmega328p", "-Os", "-Wall", "-Wextra"]
    assert "Export with --float" in compiled(tmp_path, command, SKETCH).stderr
    assert compiled(tmp_path, command, SKETCH, single=True).stderr == ""


@needs_c
def test_single_precision_uses_no_double_and_says_what_it_rounds(tmp_path):
    command = [COMPILER, *STRICT[1:], "-Wdouble-promotion", "-Wfloat-conversion"]
    assert compiled(tmp_path, command, SKETCH, single=True).stderr == ""
    assert "double" not in (tmp_path / "heat.h").read_text()
    with pytest.warns(UserWarning, match="rounds 20000001.0 to 2"):
        rules(HEAT.replace("21.3", "20000001")).export("c", single=True)
    with pytest.raises(phi.InputError, match="too large for single precision"):
        rules(HEAT.replace("21.3", "1e39")).export("c", single=True)
