"""An operator's rule is recovered from its actions, whatever kind of memory it needs."""

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_plugins.proposers.imitation import Imitation

HEADING = "fields a, b, idle\nactions off, on\n"
OPERATORS = {
    "a threshold": "do on if a >= 0.4 else off",
    "a sum": "do on if a - 2 * b >= 0.5 else off",
    "a band": "do on if a >= 1 or (did on and a >= -1) else off",
    "a trend": "do on if a - previous(a, 4) >= 0.7 else off",
    "an average": "do on if average(b, 0.1) >= 0.3 else off",
    "a timer": "do on if since(did on) >= 9 else off",
    "a run-on": "do on if since(a >= 1.5) < 6 else off",
    "a total": "do on if total(b, did on) >= 5 or total(b, did on) < -5 else off",
}


def logged(text, rows, seed, noise=0.0, whole=False):
    """The readings wander whatever is done. It also gives what the rules would have done."""
    rng, controller = np.random.default_rng(seed), phi.Controller.from_rules(text)
    readings, width = rng.normal(size=(rows, 3)), len(controller.actions)
    for row in range(1, rows):
        readings[row] = 0.8 * readings[row - 1] + 0.6 * readings[row]
    readings = np.round(6 * readings + 12) if whole else readings.round(2)
    state, actions, meant = controller.reset(readings[0]), [-1], []
    for seen in readings[1:]:
        meant.append(controller.act(state))
        actions.append(int(rng.integers(width)) if rng.random() < noise else meant[-1])
        state = controller.step(state, actions[-1], seen, 0.0)
    record = phi.Record(readings, np.int32(actions), np.zeros(rows), np.zeros(rows, bool))
    return phi.Evidence(
        spec=phi.Spec.of_readings(controller.actions, ["a", "b", "idle"]), record=record
    ), meant


def agreement(text, evidence, meant):
    controller, (readings, actions, *_) = phi.Controller.from_rules(text), evidence.record
    state, hits = controller.reset(readings[0]), 0
    for seen, action, wanted in zip(readings[1:], actions[1:], meant, strict=True):
        hits += controller.act(state) == wanted
        state = controller.step(state, int(action), seen, 0.0)
    return hits / len(meant)


def best_proposal(text, **how):
    evidence, _ = logged(text, 4_000, 0, noise=0.05, **how)
    proposals = dict.fromkeys(Imitation().propose(evidence, np.random.default_rng(0)))
    fresh = logged(text, 2_000, 1, **how)
    return max((agreement(each, *fresh), -len(each), each) for each in proposals)[::2]


@pytest.mark.slow
@pytest.mark.parametrize("kind", OPERATORS)
def test_it_is_recovered_through_random_actions(kind):
    share, text = best_proposal(HEADING + OPERATORS[kind])
    assert share > 0.99 and len(text.splitlines()) <= 10 and text.count("idle") == 1


def test_an_action_that_is_a_quantity_gets_a_formula():
    rule = "a + b <= 25: do best -abs(this - (36 - a - b))\notherwise: do 0"
    share, text = best_proposal(f"fields a, b, idle\nactions 0 to 20\n{rule}", whole=True)
    assert share == 1 and "let wanted = ~36 - a - b" in text


def test_a_budget_of_tests_is_kept():
    evidence, _ = logged(HEADING + "do on if a >= 0 and b >= 0 else off", 500, 0)
    limited = phi.Evidence(spec=evidence.spec, record=evidence.record, most_tests=1)
    assert max(x.count("~") for x in Imitation().propose(limited, np.random.default_rng(0))) == 1


def test_one_field_is_found_among_many():
    readings = np.random.default_rng(0).normal(size=(1_000, 70))
    actions = np.append(-1, readings[:-1, 50] >= 1).astype(np.int32)
    record = phi.Record(readings, actions, np.zeros(1_000), np.zeros(1_000, bool))
    spec = phi.Spec.of_readings(["off", "on"], [f"x{k}" for k in range(70)])
    found = Imitation().propose(phi.Evidence(spec=spec, record=record), np.random.default_rng(0))
    assert any("x50 >= ~1: do on" in text or "x50 < ~1: do off" in text for text in found)
