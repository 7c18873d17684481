"""Controllers that carry a perception: their files, rules, pictures and exports."""

import dataclasses
import json
import subprocess

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax import Field, Fork, Senses, Sensors, Term, Test
from phimdp_jax.controllers.sensing import reflex_controller, with_senses, without_idle_tests
from tests.controllers.test_exports import AWKWARD, COMPILER, STRICT, course, imported
from tests.sensing import awkward_readings, random_senses

PUMP = phi.Spec.of_readings(("run", "overhaul"), ("vibration", "flow", "oil level"))
MAIN = """
#include <stdio.h>
#include "box.h"
static int next(double *x) { return scanf("%la %la %la", x, x + 1, x + 2) == 3; }
int main(void) {
    double x[box_NUM_FIELDS], reward;
    int action;
    STATE state;
    if (!next(x)) return 1;
    state = box_reset(SEEN);
    printf("%d", box_act(state));
    while (scanf("%d %la", &action, &reward) == 2 && next(x)) {
        state = box_step(state, action, SEEN, reward);
        printf(" %d", box_act(state));
    }
    return 0;
}
"""


def at_least(field, threshold, yes, no, if_missing=None):
    return Fork(Test((Term(field),), (1.0,), threshold, if_missing), yes, no)


def machine(rng, observations, rewards=None):
    return phi.Controller(
        actions=("a", "b", "c"),
        observations=tuple(map(str, range(observations))),
        rewards=rewards,
        start=rng.integers(6, size=observations),
        policy=np.arange(6) % 3,
        next_state=rng.integers(6, size=(6, 3, observations * len(rewards or [0]))),
    )


def random_case(seed):
    """A controller with tests, bins or a table of values; a first observation; and steps."""
    rng = np.random.default_rng(seed)
    spec = phi.Spec.of_readings("abc", [AWKWARD[k] for k in rng.permutation(len(AWKWARD))[:3]])
    readings, rewards = awkward_readings(rng, (200, 3)), (0.0, 1.0) if seed % 2 else None
    if seed % 6 < 4:
        controller = with_senses(machine(rng, 4, rewards), spec, random_senses(rng, 3, 3, 4))
    else:
        grid = phi.Grid(((0.1, 1.0), (), (0.30000000000000004,)))
        if seed % 6 == 5:
            readings = rng.integers(2, size=(200, 3)) * 0.1
            grid = phi.Grid((), ((0.0, 0.0, 0.1), (0.1, 0.1, 0.0)), (1e-7,) * 3)
        sensors = dataclasses.replace(spec.sensors, grid=grid)
        controller = dataclasses.replace(machine(rng, grid.size, rewards), sensors=sensors)
    steps = [(int(rng.integers(3)), x, float(rng.integers(2))) for x in readings[1:].tolist()]
    return controller, readings[0].tolist(), steps


def actions_of(controller, first, steps):
    return [action for _, action in course(controller, first, steps)]


@pytest.mark.parametrize("seed", range(18))
def test_the_file_and_the_python_export_act_as_the_controller_does(seed, tmp_path):
    controller, first, steps = random_case(seed)
    expected = actions_of(controller, first, steps)
    controller.save(path := tmp_path / "controller.json")
    assert json.loads(path.read_text())["version"] == (2 if controller.senses else 1)
    assert actions_of(phi.Controller.load(path), first, steps) == expected
    module = imported(controller.export("python"))
    labelled = [("abc"[action], *rest) for action, *rest in steps]
    assert actions_of(module, first, labelled) == ["abc"[action] for action in expected]
    with pytest.raises(ValueError, match="should have 3 readings, not 2"):
        module.reset([1.0, 2.0])
    assert "\x1b" not in str(controller)


@pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
@pytest.mark.parametrize("seed", range(12))
def test_the_c_export_acts_as_the_controller_does(seed, tmp_path):
    controller, first, steps = random_case(seed)
    state, seen = ("box_state", "x") if controller.senses else ("int", "box_observation(x)")
    (tmp_path / "box.h").write_text(controller.export("c", name="box"))
    (tmp_path / "main.c").write_text(MAIN.replace("STATE", state).replace("SEEN", seen))
    subprocess.run([COMPILER, *STRICT, "-O2", "main.c", "-o", "main"], cwd=tmp_path, check=True)
    lines = [" ".join(map(float.hex, first))]
    lines += [f"{action} {' '.join(map(float.hex, (r, *x)))}" for action, x, r in steps]
    given = "\n".join(lines)
    printed = subprocess.run(tmp_path / "main", input=given, capture_output=True, text=True).stdout
    assert [*map(int, printed.split())] == actions_of(controller, first, steps)


def test_a_reflex_prints_as_a_list_of_rules():
    trend = Test((Term(0, "change", 0.3), Term(2)), (1.0, -2.5), 101325.5)
    reflex = Senses(at_least(0, 2.1, 1, Fork(trend, 1, 0), if_missing=True))
    assert str(reflex_controller(PUMP, reflex)).splitlines() == [
        '# 2 states. It reads vibration and "oil level", but not the reward.',
        "# A comparison with a missing reading does not hold.",
        'fields vibration, flow, "oil level"',
        "actions run, overhaul",
        "vibration >= 2.1 or missing(vibration): do overhaul",
        'average(change(vibration), 0.3) - 2.5 * "oil level" >= 101325.5: do overhaul',
        "otherwise: do run",
    ]


def test_a_machine_asks_only_the_tests_that_matter_in_each_state():
    moves = np.array([[0, 0, 1, 1], [0, 2, 2, 2], [0, 0, 0, 0]])
    plain = phi.Controller(
        actions=PUMP.actions,
        observations=tuple("0123"),
        rewards=None,
        start=np.zeros(4, int),
        policy=np.array([0, 0, 1]),
        next_state=np.stack([moves, moves], axis=1),
    )
    senses = Senses(at_least(0, 1.7, at_least(0, 2.1, at_least(1, 9, 3, 2), 1), 0))
    controller = without_idle_tests(plain, PUMP, senses, openings={0})
    assert str(controller).splitlines()[5:] == [
        "state 0: do run",
        "    vibration >= 2.1: go to state 1",
        "state 1: do run",
        "    vibration >= 1.7: go to state 2",
        "    otherwise: go to state 0",
        "state 2: do overhaul",
        "    go to state 0",
    ]
    assert "vibration" in controller.export("dot")


def test_the_file_holds_no_second_copy_of_a_threshold(tmp_path):
    reflex_controller(PUMP, Senses(at_least(0, 2.125, 1, 0))).save(path := tmp_path / "c.json")
    assert path.read_text().count("2.125") == 1


def test_the_labels_of_a_field_that_no_test_reads_stay_out():
    ids = Field("id", ("id",), tuple(f"order-{number}" for number in range(50_000)))
    spec = dataclasses.replace(PUMP, sensors=Sensors(("vibration", ids)))
    controller = reflex_controller(spec, Senses(at_least(0, 2.1, 1, 0)))
    assert not any("order-" in controller.export(to) for to in ("python", "c", "rules"))
    module, seen = imported(controller.export("python")), {"vibration": 3, "id": "order-7"}
    assert controller.runner().reset(seen) == module.act(module.reset(seen)) == "overhaul"


def test_a_sum_that_many_lines_test_is_named_once():
    total = (Term(0), Term(1, fill=2.5)), (1.0, -3.0)
    senses = Senses(Fork(Test(*total, 4.0), 0, Fork(Test(*total, 1.0), 1, 2)))
    spec = phi.Spec.of_readings("abc", ["score1", "oil"])
    lines = str(with_senses(machine(np.random.default_rng(0), 3), spec, senses)).splitlines()
    assert lines[4:6] == ["if missing: oil = 2.5", "let score2 = score1 - 3 * oil"]
    assert sum("* oil" in line for line in lines) == 1 and "    score2 >= 4: " in "".join(lines)


def test_fields_are_matched_by_name_or_else_by_position():
    controller = reflex_controller(PUMP, Senses(at_least(0, 2.1, 1, 0)))

    def advice(fields, readings):
        matched = controller.matched(phi.Spec.of_readings(("overhaul", "run"), fields))
        return matched.actions[matched.act(matched.reset(readings))]

    assert advice(("flow", "vibration"), [0, 3]) == "overhaul"
    assert advice(("obs[0]", "obs[1]", "obs[2]"), [0, 3, 3]) == "run"
    with pytest.raises(phi.InputError, match=r"reads the field 'vibration'.* has 'flow', 'heat'"):
        advice(("flow", "heat"), [0, 0])
    with pytest.raises(phi.InputError, match="shows only labels"):
        controller.matched(phi.Spec(PUMP.actions, ("quiet", "loud")))


def test_text_is_tested_by_its_label():
    sensors = Sensors((Field("mode", ("mode",), ("idle", "busy")),))
    busy = Fork(Test((Term(0, equals=1),), (1.0,), 1.0), 1, 0)
    controller = reflex_controller(dataclasses.replace(PUMP, sensors=sensors), Senses(busy))
    module = imported(controller.export("python"))
    assert "mode = busy: do overhaul" in str(controller).splitlines()
    advice = [module.act(module.reset({"mode": mode})) for mode in ("busy", "idle", "new")]
    assert advice == ["overhaul", "run", "run"]
    assert module.act(module.reset("busy"), mask=[True, False]) == "run"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"source": 0', '"source": 3', "0 to 2 as a source"),
        ('"form": "value"', '"form": "eval"', "as a form"),
        ('"at_least": 2.1', '"at_least": "2.1); evil("', "thresholds that are floats"),
        ('"yes": 1', '"yes": 2', "leaves that are ints from 0 to 1"),
        ('"version": 2', '"version": 1', 'should have "tests"'),
        ('"sum"', '"total"', '"tests" is damaged'),
    ],
)
def test_damaged_tests_are_refused(old, new, message, tmp_path):
    reflex_controller(PUMP, Senses(at_least(0, 2.1, 1, 0))).save(path := tmp_path / "c.json")
    path.write_text(json.dumps(json.loads(path.read_text())).replace(old, new))
    with pytest.raises(phi.InputError, match=message):
        phi.Controller.load(path)


def test_fields_with_the_names_of_a_vector_are_still_matched_by_name():
    swapped = phi.Spec.of_readings(PUMP.actions, ("obs[1]", "obs[0]"))
    controller = reflex_controller(swapped, Senses(at_least(1, 5.5, 1, 0)))
    matched = controller.matched(phi.Spec.of_readings(PUMP.actions, ("obs[0]", "obs[1]")))
    assert [matched.act(matched.reset(x)) for x in ([6.0, 0], [0, 6.0])] == [1, 0]


def test_a_test_of_a_label_that_the_file_has_lost_is_refused(tmp_path):
    sensors = Sensors((Field("mode", ("mode",), ("idle", "busy")),))
    busy = Senses(Fork(Test((Term(0, equals=1),), (1.0,), 1.0), 1, 0))
    reflex_controller(dataclasses.replace(PUMP, sensors=sensors), busy).save(path := tmp_path / "c")
    path.write_text(path.read_text().replace(',"busy"', ""))
    with pytest.raises(phi.InputError, match="should have a label 1 in 'mode'"):
        phi.Controller.load(path)


def test_two_bounds_on_one_field_read_as_a_range():
    senses = Senses(at_least(0, 2.0, 0, at_least(0, 1.0, 1, 2)))
    spec = phi.Spec.of_readings("abc", ["oil"])
    assert "1 <= oil < 2" in with_senses(machine(np.random.default_rng(0), 3), spec, senses).export(
        "dot"
    )
