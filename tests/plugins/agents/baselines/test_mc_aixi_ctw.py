import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import phimdp_jax as phi
from phimdp_plugins.agents.mc_aixi_ctw import McAixiCtw, ctw, model
from tests.plugins.agents.baselines import mixture

BINARY = phi.Spec(("a", "b"), ("x", "y"), rewards=(0, 1))
SAMPLERS = ("posterior", "revert")


def taught(steps, spec=BINARY, **fields):
    learner = McAixiCtw(**fields).start(spec, 0)
    learner.begin(0)
    for action, observation, reward in steps:
        learner.observe(action, observation, reward, False)
    return learner


def random_steps(seed, count):
    return tuple(map(tuple, np.random.default_rng(seed).integers(2, size=(count, 3)).tolist()))


def contents(forest):
    used = forest.size.item()
    return forest.nodes[:used].tobytes(), forest.log_odds[:used].tobytes()


@pytest.mark.parametrize("depth", range(5))
@pytest.mark.parametrize("seed", range(3))
def test_probability_is_the_mixture_over_all_trees(depth, seed):
    rng = np.random.default_rng(seed)
    bits = (rng.random(40) < 0.3).astype(np.uint8)
    bits[2::3] = bits[:-2:3]  # something for a deep tree to find
    forest, journal = ctw.new_forest(1, depth).with_room(40), ctw.new_journal(200)
    chance = 1.0
    for at in range(depth, len(bits)):
        one = ctw.chance_of_one(forest, 0, bits, at)
        chance *= one if bits[at] else 1 - one
        ctw.update(forest, journal, 0, bits, at)
    expected = mixture.block_probability(bits.tolist(), range(depth, len(bits)), depth)
    assert chance / expected == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_revert_restores_the_forest_bit_for_bit(seed):
    bits = np.random.default_rng(seed).integers(2, size=150).astype(np.uint8)
    forest = ctw.new_forest(2, 12).with_room(3_000)
    learned, imagined = ctw.new_journal(3_000), ctw.new_journal(3_000)
    for at in range(13, 100):
        ctw.update(forest, learned, at % 2, bits, at)
    size, nodes, log_odds = forest.size.item(), forest.nodes.copy(), forest.log_odds.copy()
    before, chance = contents(forest), ctw.chance_of_one(forest, 0, bits, 100)
    for at in range(100, 150):
        ctw.update(forest, imagined, at % 2, bits, at)
    assert forest.size.item() > size
    ctw.revert(forest, imagined, size)
    assert contents(forest) == before
    assert ctw.chance_of_one(forest, 0, bits, 100) == chance
    # The freed nodes are used again, so they must be blank too.
    assert np.array_equal(forest.nodes[:, : ctw.STOP], nodes[:, : ctw.STOP])
    assert np.array_equal(forest.log_odds, log_odds)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("length", [0, 2, 12])
def test_simulations_follow_the_mixture_that_learns_from_them(sampler, length):
    past, actions, draws = random_steps(length, length), (1, 1, 0), 4_000
    learner = taught(past, depth=2, horizon=3, sampler=sampler)
    learner.action_values()  # makes room in the forest
    state, size, seen = learner.model, learner.num_states, Counter()
    for _ in range(draws):
        model.begin_simulation(state)
        seen[tuple(model.simulate(state, *step) for step in enumerate(actions))] += 1
        ctw.revert(state.forest, state.journal, size)
    futures = list(itertools.product(range(4), repeat=3))
    chances = [
        mixture.history_probability(
            (*past, *((a, *divmod(code, 2)) for a, code in zip(actions, future, strict=True))), 2
        )
        / mixture.history_probability(past, 2)
        for future in futures
    ]
    observed = [seen[future] for future in futures]
    assert stats.chisquare(observed, draws * np.array(chances, float)).pvalue > 1e-3


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_search_converges_to_expectimax(sampler):
    # Action 0 pays a little at once. Action 1 pays nothing, but then the same again pays surely.
    rng, past, last = np.random.default_rng(0), [], 0
    for action in [*rng.integers(2, size=60).tolist(), 0]:
        past.append((action, action, last if action else int(rng.random() < 0.25)))
        last = action
    past = tuple(past)
    exact = [float(mixture.expectimax(past, action, 2, 3)) for action in (0, 1)]
    greedy = [mixture.expectimax(past, action, 1, 3) for action in (0, 1)]
    assert np.argmax(exact) == 1 != np.argmax(greedy)
    errors = []
    for simulations in (30, 100_000):
        learner = taught(past, depth=3, horizon=2, simulations=simulations, sampler=sampler)
        before, values = contents(learner.model.forest), learner.action_values()
        assert contents(learner.model.forest) == before
        errors.append(abs(values[1] - exact[1]))
    assert values.argmax() == 1
    assert errors[1] < min(0.01, errors[0])


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_only_real_symbols_are_simulated(sampler):
    spec = phi.Spec(("a",), tuple("vwxyz"), rewards=(0, 1, 2))
    learner = taught([], spec, depth=2, horizon=1, sampler=sampler)
    learner.action_values()
    state, size, seen = learner.model, learner.num_states, set()
    for _ in range(1_000):
        model.begin_simulation(state)
        model.simulate(state, 0, 0)
        ctw.revert(state.forest, state.journal, size)
        seen.add(tuple(state.percept[:2].tolist()))
    assert seen == set(itertools.product(range(5), range(3)))


def test_a_search_too_large_for_memory_is_refused():
    with pytest.raises(phi.InputError, match="simulations"):
        McAixiCtw(simulations=10**9).check(BINARY)


def test_a_forest_past_its_limit_stops_the_run():
    with pytest.raises(phi.InputError, match=r"agent\.max_nodes"):
        taught(random_steps(0, 100), max_nodes=500)
