"""One episode through each back end. A moment is (last action, observation, reward, mask)."""

import math
import subprocess

import jax
import numpy as np

import phimdp_jax as phi
from tests.controllers.test_exports import COMPILER, STRICT, imported

SEED = 3_000_000_019  # past 31 bits
DRIVER = """
static void drive_NAME(void)
{
    static const NAME_real inputs[][WIDTH] = {ROWS};
    static const unsigned char masks[][ACTIONS + 1] = {MASKS};
    NAME_state state = NAME_reset(SEEN_0 SEEDED);
    NAME_real outputs[2] = {0, 0};
    unsigned time;
    (void)masks; (void)outputs;
    printf("%d", (int)sizeof state);
    for (time = 0; time < sizeof inputs / sizeof *inputs; time++) {
        if (time) state = NAME_step(state, DID, SEEN_time, inputs[time][2]);
        ACT
    }
    printf("\\n");
}
"""


def raw(rules, observation):
    """With text as text."""
    if not rules.fields:
        return observation
    pairs = zip(rules.fields, observation, strict=True)
    return [field.labels[int(x)] if field.labels and x == x else x for field, x in pairs]


def by_python(controller, rules, moments):
    module, taken = imported(controller.export("python")), []
    for action, seen, reward, mask in moments:
        if action is None:
            is_random = "seed" in module.reset.__code__.co_varnames
            state = module.reset(raw(rules, seen), **{"seed": SEED} if is_random else {})
        else:
            did = action if rules.outputs else rules.actions[action]
            state = module.step(state, did, raw(rules, seen), reward)
        taken.append(
            module.act(state) if rules.outputs else rules.actions.index(module.act(state, mask))
        )
    return taken


def by_methods(controller, rules, moments):
    taken = []
    for action, seen, reward, mask in moments:
        if action is None:
            state = controller.reset(raw(rules, seen), seed=SEED)
        else:
            state = controller.step(state, action, raw(rules, seen), reward)
        taken.append(controller.act(state, mask or None))
    return taken


def by_jax(controller, rules, moments):
    functions = phi.JaxController(controller)
    actions, seen, rewards, masks = zip(*moments, strict=True)
    seen = np.array(seen if rules.fields else [*map(rules.observations.index, seen)])
    masks = np.array(masks)

    @jax.jit
    def episode(numbers, first, later):
        def step(state, moment):
            state = functions.step(numbers, state, *moment[:3])
            return state, functions.act(state, moment[3])

        state = functions.reset(numbers, first, np.uint32(SEED))
        return functions.act(state, masks[0]), jax.lax.scan(step, state, later)[1]

    with jax.enable_x64(True):
        later = (np.array(actions[1:]), seen[1:], np.array(rewards[1:]), masks[1:])
        first, rest = episode(functions.numbers, seen[0], later)
        return [first.tolist(), *rest.tolist()]


def by_c(cases, folder, flags=STRICT, single=False):
    """For each (controller, rules, moments): the size of its state, and its actions."""
    program = ["#include <stdio.h>"]
    for index, (controller, rules, moments) in enumerate(cases):
        header = controller.export("c", name=(name := f"c{index}"), single=single)
        (folder / f"{name}.h").write_text(header, encoding="ascii")
        program += [f'#include "{name}.h"', _driver(header, rules, moments).replace("NAME", name)]
    calls = "".join(f"drive_c{index}(); " for index in range(len(cases)))
    (folder / "main.c").write_text("\n".join([*program, f"int main(void) {{ {calls}}}", ""]))
    subprocess.run([COMPILER, *flags, "main.c", "-o", "main"], cwd=folder, check=True)
    printed = subprocess.check_output(folder / "main", text=True).splitlines()
    for (_, rules, _), (size, *words) in zip(cases, map(str.split, printed), strict=True):
        numbers = np.array([*map(float, words)]).reshape(-1, len(rules.outputs) or 1)
        yield int(size), (numbers if rules.outputs else numbers[:, 0]).tolist()


def _driver(header, rules, moments):
    def number(x):
        return repr(x) if math.isfinite(x) else str(x).upper().replace("INF", "INFINITY")

    rows = []
    for action, seen, reward, _ in moments:
        did = [*action, 0][:2] if isinstance(action, list) else [action or 0, 0]
        rows.append([*did, reward, *(seen if rules.fields else [rules.observations.index(seen)])])
    seen = "inputs[{}] + 3" if rules.fields else "(int)inputs[{}][3]"
    act = 'printf(" %d", NAME_act_masked(state, masks[time]));'
    if rules.outputs:
        prints = (f'printf(" %.17g", (double)outputs[{at}]);' for at in range(len(rules.outputs)))
        act = f"NAME_act(state, outputs); {' '.join(prints)}"
    parts = {
        "WIDTH": len(rows[0]),
        "ROWS": ", ".join(
            f"{{{', '.join(f'(NAME_real){number(x)}' for x in row)}}}" for row in rows
        ),
        "ACTIONS": len(rules.actions),
        "MASKS": ", ".join(f"{{{', '.join(str(int(x)) for x in [*m[3], 0])}}}" for m in moments),
        "SEEN_0": seen.format(0),
        "SEEN_time": seen.format("time"),
        "SEEDED": f", {SEED}u" * ("uint32_t seed" in header),
        "DID": "inputs[time]" if rules.outputs else "(int)inputs[time][0]",
        "ACT": act,
    }
    text = DRIVER
    for word, value in parts.items():
        text = text.replace(word, str(value))
    return text
