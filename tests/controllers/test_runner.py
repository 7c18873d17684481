"""The runner and the exports act alike, on labels and under masks."""

import dataclasses
import itertools
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import phimdp_jax as phi
from tests.toys import random_controller

MASKS = ([1, 0], [0, 1], [1, 1])
ON_SENSORS = Path(__file__).parents[1] / "promises/release-0.3.0/sensor-run/controllers/seed-0.json"


def exported(controller):
    exec(controller.export("python"), module := {})
    return module


def test_a_number_is_a_label_as_in_the_export():
    controller = dataclasses.replace(random_controller(0), observations=("2", "0", "1"))
    module, runner, rng = exported(controller), controller.runner(), np.random.default_rng(0)
    with pytest.raises(phi.InputError, match="call `reset`"):
        runner.step(0)
    state, action = module["reset"](2), runner.reset(2)
    assert state == controller.reset(0)
    for seen, kind in rng.integers(3, size=(200, 2)):
        state = module["step"](state, action, seen, 1.0)
        action = runner.step(seen, 1.0, mask=MASKS[kind])
        assert action == module["act"](state, MASKS[kind])


def test_the_runner_takes_raw_readings():
    controller = phi.Controller.load(ON_SENSORS)
    module, runner = exported(controller), controller.runner()
    readings = np.random.default_rng(0).normal(0, 0.2, (200, len(controller.sensors.fields)))
    state, taken = module["reset"](readings[0]), [runner.reset(readings[0])]
    for seen in readings[1:]:
        state = module["step"](state, taken[-1], seen, 0.0)
        taken.append(runner.step(seen, 0.0))
        assert taken[-1] == module["act"](state)
    assert len(set(taken)) > 1


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
@pytest.mark.parametrize("is_ranked", [True, False])
def test_the_exports_choose_the_controllers_stand_in(is_ranked, tmp_path):
    ranks = np.array([[0, 2, 1], [-1, -1, -1], [2, 1, 0]])
    tables = {"start": np.zeros(1, int), "next_state": np.zeros((3, 3, 1), int)}
    controller = phi.Controller(
        actions=("a", "b", "c"),
        observations=("x",),
        rewards=None,
        policy=np.arange(3),
        fallbacks=ranks if is_ranked else None,
        **tables,
    )
    cases = [*itertools.product(range(3), [*np.ndindex(2, 2, 2)][1:])]
    expected = [controller.act(*case) for case in cases]
    assert ["abc".index(exported(controller)["act"](*case)) for case in cases] == expected
    calls = "".join(
        f'printf("%d ", m_act_masked({state}, (unsigned char[]){{{a}, {b}, {c}}}));'
        for state, (a, b, c) in [*cases, (0, (0, 0, 0))]
    )
    source = f"#include <stdio.h>\n{controller.export('c', name='m')}int main(void) {{{calls}}}\n"
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-x", "c", "-o", tmp_path / "m", "-"]
    subprocess.run(["cc", *flags], input=source.encode(), check=True)
    assert [*map(int, subprocess.check_output(tmp_path / "m").split())] == [*expected, -1]
