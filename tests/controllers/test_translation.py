"""A learned controller's rules act as its tables do."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax import Senses, Term
from phimdp_jax.controllers.fallbacks import with_fallbacks
from phimdp_jax.controllers.rules import rules
from phimdp_jax.controllers.sensing import reflex_controller
from tests.controllers.test_exports import awkward_controller, imported, some_steps
from tests.controllers.test_sensing import PUMP, at_least, random_case
from tests.controllers.test_usage import lived, played
from tests.sensing import awkward_readings, random_senses
from tests.toys import REWARDS, RandomWorld, random_controller

PROMISES = Path(__file__).parents[1] / "promises"
STORED = [*PROMISES.glob("**/seed-*.json"), *PROMISES.glob("*/learner-controller.json")]
STORED = sorted(path for path in STORED if "controller" in f"{path.parent.name}{path.name}")
# These began as rules, and have no tables to translate.
STORED = [path for path in STORED if path.parts[-3] not in ("outputs-run", "tuned-run")]


def masked_course(controller, first, steps):
    rng, states = np.random.default_rng(0), [controller.reset(first)]
    for step in steps:
        states.append(controller.step(states[-1], *step))
    masks = rng.random((len(states), len(controller.actions))) < 0.7
    return [controller.act(s, m if m.any() else None) for s, m in zip(states, masks, strict=True)]


def reloaded(controller):
    return phi.Controller.from_rules(controller.export("rules"))


def with_some_fallbacks(controller, seed):
    rng, size = np.random.default_rng(seed), len(controller.actions)
    ranks = [
        rng.permutation(size) if rng.random() < 0.7 else [-1] * size for _ in controller.policy
    ]
    return dataclasses.replace(controller, fallbacks=np.array(ranks)) if seed % 3 else controller


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_on_labels_whole_rules_act_alike_after_any_action_and_reward():
    for seed in range(60):
        controller = with_some_fallbacks(awkward_controller(seed), seed)
        steps, again = some_steps(controller, seed), reloaded(controller)
        for first in range(len(controller.observations)):
            assert masked_course(again, first, steps) == masked_course(controller, first, steps)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:<rules>")  # random tests may contradict each other
def test_on_readings_whole_rules_act_alike():
    for seed in range(90):
        controller, first, steps = random_case(seed)
        controller = with_some_fallbacks(controller, seed)
        expected = masked_course(controller, first, steps)
        assert masked_course(reloaded(controller), first, steps) == expected, seed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:<rules>")
def test_what_is_shown_of_a_reflex_is_what_runs():
    spec = phi.Spec.of_readings("abc", ["x", "y", "z"])
    for seed in range(150):
        rng = np.random.default_rng(seed)
        terms = (Term(0, fill=0.1),) if seed % 5 == 0 else None
        controller = reflex_controller(spec, random_senses(rng, 3, 3, 3, 4, terms))
        if seed % 2:
            controller = with_fallbacks(controller, spec, rng.normal(size=(9, 3)))
        first, *later = awkward_readings(rng, (100, 3)).tolist()
        steps = [(int(rng.integers(3)), readings, 0.0) for readings in later]
        shown = phi.Controller.from_rules(str(controller))
        assert masked_course(shown, first, steps) == masked_course(controller, first, steps), seed


@pytest.mark.parametrize("path", STORED, ids=lambda path: str(path.relative_to(PROMISES)))
def test_every_released_controller_goes_to_rules_and_back(path):
    controller = phi.Controller.load(path)
    first, steps = 0, [*some_steps(controller, 0), *some_steps(controller, 1)]
    if controller.senses is not None:
        first, *later = np.random.default_rng(0).normal(0, 0.2, (121, 4)).tolist()
        steps = [(step[0], readings, 1.0) for step, readings in zip(steps, later, strict=True)]
    again = reloaded(controller)
    assert masked_course(again, first, steps) == masked_course(controller, first, steps)
    if controller.senses is None:
        tiger = phi.make_environment("tiger")
        assert phi.exact_gain(tiger, again) == pytest.approx(phi.exact_gain(tiger, controller))


@pytest.mark.parametrize("seed", range(8))
def test_what_is_shown_of_a_machine_acts_alike_on_all_that_came_up(seed):
    env = RandomWorld(seed, ending=0.1)
    controller = played(random_controller(seed, 6, REWARDS if seed % 2 else None), env)
    shown = phi.Controller.from_rules(str(controller)).matched(env.spec)
    assert (
        lived(shown, env, 1_999)[0]["actions"] == lived(controller, env, 1_999)[0]["actions"]
    ).all()


def test_all_of_a_tree_acts_alike_once_it_has_a_history():
    tree = phi.Controller.load(PROMISES / "release-0.3.0/paper-run/controllers/seed-0.json")
    lines, steps = rules(tree, every_state=True), some_steps(tree, 0)
    assert sum(": do " in line for line in lines) == tree.num_states and "first steps" in lines[-1]
    shown = phi.Controller.from_rules("\n".join(lines))
    assert masked_course(shown, 0, steps)[8:] == masked_course(tree, 0, steps)[8:]


def test_a_gauge_that_never_failed_has_a_stand_in_which_one_line_overrules():
    total = phi.Test((Term(0), Term(1)), (1.0, 0.01), 21.0)
    learned = reflex_controller(PUMP, Senses(phi.Fork(total, 1, 0)))
    readings = np.array([[19.0, 4.0, 0], [20.04, 5.0, 0], [22.0, 7.0, 0], [23.0, 9.0, 0]])
    controller = with_fallbacks(learned, PUMP, readings)
    assert "if missing: vibration = 20, flow = 5" in str(controller).splitlines()
    assert learned.runner().reset([30, None, 0]) == "run"
    assert controller.runner().reset([30, None, 0]) == "overhaul"
    edited = phi.Controller.from_rules(f"{controller}\nalways run if missing(flow)")
    assert [edited.runner().reset([30, flow, 0]) for flow in (None, 5)] == ["run", "overhaul"]


def test_under_masks_the_rules_show_every_action_that_can_be_taken():
    spec = dataclasses.replace(phi.Spec.of_readings([*map(str, range(21))], ["x"]), masked=True)
    learned = reflex_controller(spec, Senses(at_least(0, 25.0, 0, 12)))
    controller = with_fallbacks(learned, spec, np.zeros((1, 1)))
    assert str(controller).endswith("otherwise: do 12 or else 0 to 11, 13 to 20")
    assert controller.runner().reset([3], mask=np.arange(21) % 4 == 3) == "3"


def test_a_reward_is_printed_in_full():
    controller = random_controller(1, rewards=(1e6, 1e6 + 3))
    assert "reward <= 1000001.5" in str(controller)


@pytest.mark.parametrize(
    ("labels", "observation", "expected"),
    [
        (("true", "false"), {"Mode": False}, "overhaul"),
        (("True", "False"), {"mode": 0}, "overhaul"),
        (("1", "0"), {" MODE ": np.False_}, "overhaul"),
        (("true", "false"), {"Mode": "TRUE"}, "run"),
        (("Idle", "none"), {"Mode": None}, "run"),
        (("a", "A"), {"Mode": "a"}, "run"),
        (("a", "A"), {}, "run"),
    ],
)
def test_a_key_or_a_label_may_be_spelled_in_another_way(labels, observation, expected):
    spec = dataclasses.replace(PUMP, sensors=phi.Sensors((phi.Field("Mode", ("Mode",), labels),)))
    is_second = phi.Test((Term(0, equals=1),), (1.0,), 1.0)
    controller = reflex_controller(spec, Senses(phi.Fork(is_second, 1, 0)))
    module = imported(controller.export("python"))
    assert controller.runner().reset(observation) == expected
    assert module.act(module.reset(observation)) == expected
    assert controller.actions[controller.act(controller.reset(observation))] == expected


def test_a_key_is_not_taken_for_another_field_that_differs_in_case():
    controller = phi.Controller.from_rules("fields T, t\nactions a, b\ndo a if missing(T) else b")
    assert controller.runner().reset({"t": 1}) == "a"


def test_a_state_that_has_lost_its_memories_is_refused():
    mean = phi.Test((Term(0, rate=0.1),), (1.0,), 2.0)
    learned = reflex_controller(PUMP, Senses(phi.Fork(mean, 1, 0)))
    for controller in (learned, reloaded(learned)):
        state = controller.reset([0.0, 0, 0])
        assert controller.act(controller.step(state, 0, [9.0, 0, 0])) == 0
        with pytest.raises(phi.InputError, match=r"not `int\(state\)`"):
            controller.step(int(state), 0, [9.0, 0, 0])
