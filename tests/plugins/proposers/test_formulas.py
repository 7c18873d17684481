"""The model's view of a formula has to be the rule language's, and its model the plant's."""

import gymnasium
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.testing import check
from phimdp_plugins.proposers.formulas import Formulas, dynamics, terms
from phimdp_plugins.proposers.formulas.spelling import Speller

QUICK = Formulas(generations=6)
FIELDS = ["level", 'odd ~1 * "name"', "sum1"]
VALVE, PUMP = phi.Output("valve", 0, 100), phi.Output("pump speed", -2, 5, True)


def random_evidence(actions, steps=600, seed=0):
    """The level is led by the last action, and the reward is best at a level of 200."""
    rng, spec = np.random.default_rng(seed), phi.Spec.of_readings(actions, FIELDS)
    did = np.where(np.arange(steps) % 50, rng.integers(spec.num_actions, size=steps), -1)
    sent = np.array([rng.uniform(x.low, x.high, steps).round() for x in spec.outputs]).T
    push = (sent[:, 0] - 30) / 50 if spec.outputs else did - 0.5
    readings = rng.normal([200, 0, 0], size=(steps, 3))
    for moment in np.flatnonzero(did >= 0):
        readings[moment, 0] = 40 + 0.8 * readings[moment - 1, 0] + push[moment]
    rewards = -np.abs(readings[:, 0] - 200) * (did >= 0)
    record = phi.Record(readings, did.astype(np.int32), rewards, np.zeros(steps, bool))
    return phi.Evidence(spec=spec, record=record, outputs=sent if spec.outputs else None)


@pytest.mark.parametrize("actions", [[VALVE, PUMP], ["a", "b", "c"]])
def test_the_models_state_moves_as_the_languages_memories_do(actions):
    found = terms.terms_of(random_evidence(actions), 3)
    for moment in found.record.steps[:60]:
        now = found.values[moment]
        after = terms.advanced(found.values[moment - 1], now[:3], now[found.forms == terms.LAST])
        np.testing.assert_allclose(after, now, atol=1e-4)


@pytest.mark.parametrize("actions", [[VALVE], [VALVE, PUMP], ["a", "b"], ["a", "b c", "d"]])
@pytest.mark.parametrize("seed", range(3))
def test_the_rules_do_what_the_weights_say_and_give_them_back(actions, seed):
    evidence, rng = random_evidence(actions), np.random.default_rng(seed)
    speller = Speller(evidence, found := terms.terms_of(evidence, 3))
    size, shape = found.outputs, (1 + 2 * found.outputs, 1 + len(found.texts))
    weights = rng.normal(0, 0.4, shape) * (rng.random(shape) < 0.1 + 0.2 * seed)
    weights[:, 0] = rng.normal(0, 0.3, len(weights))
    if seed == 0:
        weights[0] = weights[1 + size :] = 0
    text = evidence.rules(speller.lines(weights, 1e-9))
    np.testing.assert_allclose(speller.weights(text), weights, atol=1e-6)

    controller, record, spec = phi.Controller.from_rules(text), evidence.record, evidence.spec
    state = controller.reset(record.readings[0])
    for moment in range(49):
        sums = weights @ np.append(1, (found.values[moment] - found.centres) / found.scales)
        sums = sums[1 : 1 + size] if sums[0] >= 0 else sums[1 + size :]
        if spec.outputs:
            wanted = [np.interp(x, [-1, 1], to[1:3]) for x, to in zip(sums, actions, strict=True)]
            assert controller.act(state) == pytest.approx([wanted[0], *np.round(wanted[1:])])
        else:
            assert controller.act(state) == np.argmax([0, *sums])
        did = evidence.outputs[moment + 1] if spec.outputs else int(record.actions[moment + 1])
        state = controller.step(state, did, record.readings[moment + 1])


def test_the_model_finds_a_linear_plant_and_tells_it_from_noise():
    found = terms.terms_of(random_evidence([VALVE], 3_000), 3)
    model = dynamics.fit_model(found, 600, 0.1, np.random.default_rng(0))
    moment = found.record.steps[100]
    action = found.standard(moment)[found.forms == terms.LAST]
    said = dynamics.predict(model, np.append(found.standard(moment - 1), action))
    assert said.changes[0] == pytest.approx(found.values[moment, 3], abs=0.05)
    assert said.spreads[0] < 0.1 and said.spreads[1] == pytest.approx(1, abs=0.3)
    assert said.ending == 0


def test_noise_follows_the_state_only_where_held_out_steps_bear_that_out():
    evidence, rng = random_evidence([VALVE], 8_000), np.random.default_rng(1)
    readings = evidence.record.readings
    readings[:, 1] = np.cumsum(rng.normal(size=8_000) * (evidence.outputs[:, 0] > 50))
    readings[:, 2] = np.cumsum(rng.normal(size=8_000) * (rng.random(8_000) < 0.03))
    model = dynamics.fit_model(terms.terms_of(evidence, 3), 2_000, 0.1, rng)
    assert model.is_steady[1:].tolist() == [False, True]


def test_its_first_proposal_steers_the_plant_and_reads_no_idle_gauge():
    best = next(
        Formulas(generations=15).propose(random_evidence([VALVE], 3_000), np.random.default_rng(0))
    )
    controller = phi.Controller.from_rules(best)
    assert str(controller).startswith("# 1 state. It reads level,")
    runner, level, levels = controller.runner(), 202.0, []
    (valve,) = runner.reset([level, 0, 0])
    for _ in range(30):
        levels.append(level := 40 + 0.8 * level + (valve - 30) / 50)
        (valve,) = runner.step([level, 0, 0])
    # A high gain swings the level, by up to 1.4 a step. Random actions leave it at 202.
    assert np.mean(levels[10:]) == pytest.approx(200, abs=1)


@pytest.mark.slow
def test_many_actions_are_also_a_quantity():
    class Orders(gymnasium.Env):
        action_space = gymnasium.spaces.Discrete(9, start=3)
        observation_space = gymnasium.spaces.Box(0, 300, (3,))

    names = ["stock", "candidates", "price"]
    spec = phi.make_environment(Orders, probe_steps=0, masks=False, fields=names).spec
    record = random_evidence([*"abcdefghi"]).record
    quantity = phi.Evidence(spec=spec, record=record).as_quantity()
    assert (quantity.outputs[record.steps, 0] == 3 + record.actions[record.steps]).all()
    memories = ["since(did 5)", "total(candidates)"]
    evidence = phi.Evidence(spec=spec, record=record, memories=memories)
    assert evidence.as_quantity().memories == ["total(candidates)"]
    text = next(QUICK.propose(evidence, np.random.default_rng(0)))
    assert "from 3 to 11 whole" in text


@pytest.mark.slow
def test_it_keeps_the_contract():
    check(Formulas(generations=3))
