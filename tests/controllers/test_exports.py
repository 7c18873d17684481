"""Exports are compiled and run, and must do what the controller does."""

import ast
import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phimdp_jax as phi
from phimdp_jax.controllers.drawing.layout import _graphviz
from phimdp_jax.controllers.wording import quoted

AWKWARD = [
    *('"', "'''", '"""', "\\", "\\N", "a\nb", "\r", "*/", "/*", "??/", "%s", "$name", "${x}", ""),
    *("\x001", "\x1b[2J", "&lt;", "<b>", "}", "1", "2", "聞く", "שלום", "😀", "\u2028", "\ud800"),
]
COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror")


def awkward_controller(seed, actions=None, observations=None, states=None):
    rng = np.random.default_rng(seed)
    drawn = ([AWKWARD[i] for i in rng.permutation(len(AWKWARD))[:size]] for size in (4, 6))
    actions, observations = (
        tuple(x or y) for x, y in zip((actions, observations), drawn, strict=True)
    )
    rewards = [None, (0.1,), (-1e-7, 0.1, 0.3), (-1e30, -0.04, 2.0, 1e30)][seed % 4]
    states = states or rng.integers(1, 9)
    shape = (states, len(actions), len(observations) * len(rewards or [0]))
    return phi.Controller(
        actions=actions,
        observations=observations,
        rewards=rewards,
        start=rng.integers(states, size=len(observations)),
        policy=rng.integers(len(actions), size=states),
        next_state=rng.integers(states, size=shape),
    )


def some_steps(controller, seed):
    """Any action, and rewards on the levels, halfway between them, a hair above, and far off."""
    rng, levels = np.random.default_rng(seed), np.array(controller.rewards or [0.0])
    halfway = (levels[1:] + levels[:-1]) / 2
    rewards = [*levels, *halfway, *np.nextafter(halfway, np.inf), -1e35, 1e35]
    sizes = (len(controller.actions), len(controller.observations))
    return [(*rng.integers(sizes).tolist(), float(rng.choice(rewards))) for _ in range(60)]


def course(machine, first, steps):
    """The state and the advised action, at the start and after each step."""
    states = [machine.reset(first)]
    for step in steps:
        states.append(machine.step(states[-1], *step))
    return [(state, machine.act(state)) for state in states]


def imported(source):
    module = type(ast)("exported")
    exec(compile(source.encode("ascii"), "exported.py", "exec"), vars(module))
    return module


def labels(most):
    return st.lists(st.text() | st.sampled_from(AWKWARD), min_size=1, max_size=most, unique=True)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(seed=st.integers(0, 10_000), actions=labels(4), observations=labels(6))
def test_python_acts_alike_on_labels_and_imports_nothing(seed, actions, observations):
    controller = awkward_controller(seed, actions, observations)
    source, steps = controller.export("python"), some_steps(controller, seed)
    nodes = list(ast.walk(ast.parse(source)))
    assert not any(isinstance(node, ast.Import | ast.ImportFrom) for node in nodes)
    by_label = [(actions[a], observations[o], reward) for a, o, reward in steps]
    assert course(imported(source), observations[-1], by_label) == [
        (state, actions[action]) for state, action in course(controller, observations[-1], steps)
    ]


def test_in_python_a_number_is_a_label_and_never_an_index():
    controller = awkward_controller(0, observations=["2", "1", "5"], states=50)
    module = imported(controller.export("python"))
    assert module.reset(2) == controller.reset("2") != controller.reset(2)
    with pytest.raises(ValueError, match="unknown observation 0"):
        module.reset(0)


DRIVER = """
static void drive_NAME(void) {
    static const struct { int action, observation; double reward; } steps[] = {STEPS};
    int state = NAME_reset(0), i;
    const char *c;
    printf("[[[%d, %d]", state, NAME_act(state));
    for (i = 0; i < (int)(sizeof steps / sizeof *steps); i++) {
        state = NAME_step(state, steps[i].action, steps[i].observation, steps[i].reward);
        printf(", [%d, %d]", state, NAME_act(state));
    }
    printf("], [%d, %d, %d, %d], \\"", NAME_reset(-1), NAME_act(NAME_NUM_STATES),
           NAME_step(0, NAME_NUM_ACTIONS, 0, 0), NAME_step(0, 0, NAME_NUM_OBSERVATIONS, 0));
    for (i = 0; i < NAME_NUM_OBSERVATIONS; i++)
        for (c = NAME_observation_label(i); *c; c++) printf("%02x", (unsigned char)*c);
    printf("\\"]\\n");
}
"""


@pytest.mark.skipif(COMPILER is None, reason="no C compiler")
def test_c_compiles_strictly_and_acts_alike(tmp_path):
    controllers = [awkward_controller(seed) for seed in range(12)]
    controllers += [awkward_controller(2, observations=AWKWARD), awkward_controller(0, states=257)]
    program, expected = ["#include <stdio.h>"], []
    for index, controller in enumerate(controllers):
        name, steps = f"c{index}", some_steps(controller, index)
        (tmp_path / f"{name}.h").write_text(controller.export("c", name=name), encoding="ascii")
        listed = ", ".join(f"{{{a}, {o}, {reward.hex()}}}" for a, o, reward in steps)
        program += [f'#include "{name}.h"'] * 2
        program.append(DRIVER.replace("NAME", name).replace("STEPS", listed))
        texts = (
            x.encode(errors="backslashreplace").split(b"\0")[0] for x in controller.observations
        )
        taken = [list(pair) for pair in course(controller, 0, steps)]
        expected.append([taken, [-1] * 4, b"".join(texts).hex()])
    calls = "".join(f"drive_c{index}(); " for index in range(len(controllers)))
    (tmp_path / "main.c").write_text("\n".join([*program, f"int main(void) {{ {calls}}}", ""]))
    subprocess.run([COMPILER, *STRICT, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout
    assert list(map(json.loads, printed.splitlines())) == expected


@pytest.mark.parametrize("seed", [0, 4, 8])
def test_graphviz_reads_back_every_move_with_its_labels(seed):
    controller = awkward_controller(seed, observations=AWKWARD)
    picture = ElementTree.fromstring(_graphviz().render(controller.export("dot"), format="svg"))
    written = {
        part.find("{*}title").text: [text.text for text in part.findall("{*}text")]
        for part in picture.findall("{*}g/{*}g")
    }
    drawn = {
        (name, label)
        for name, lines in written.items()
        for label in ", ".join(lines).split(", ")
        if name != "start"
    }
    wanted = {(f"start->s{controller.reset(o)}", quoted(o)) for o in AWKWARD}
    for state in range(controller.num_states):
        action = controller.actions[controller.act(state)]
        wanted.add((f"s{state}", f"{state}: do {quoted(action)}"))
        wanted |= {(f"s{state}->s{controller.step(state, action, o)}", quoted(o)) for o in AWKWARD}
    assert drawn == wanted


@pytest.mark.parametrize(
    ("to", "name", "actions", "message"),
    [
        ("pyton", "x", "ab", "Did you mean 'python'"),
        ("c", "seed-0", "ab", "'seed-0' cannot start the names of C functions"),
        ("c", "x", ["é" * 2_048], "longer than 4,095 bytes"),
        ("python", "x", "aa", "actions have the label 'a' more than once"),
    ],
    ids=["language", "name", "long", "twice"],
)
def test_what_cannot_be_exported_is_refused(to, name, actions, message):
    with pytest.raises(phi.InputError, match=message):
        awkward_controller(0, actions).export(to, name=name)
