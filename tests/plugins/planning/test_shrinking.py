"""Shrinking is given steps or expected counts, and judged by the exact gain in the true model."""

import itertools
import random

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.controllers.machine import own_moves
from phimdp_jax.controllers.usage import replay
from phimdp_jax.learning.state import STEP_FIELDS
from phimdp_plugins.planning.shrinking import shrink, values
from phimdp_plugins.planning.shrinking.evidence import evidence_of_model, evidence_of_steps
from phimdp_plugins.planning.shrinking.graphs import Graph
from phimdp_plugins.planning.shrinking.world import world_of
from tests.toys import RandomWorld, random_controller

TIGER = phi.make_environment("tiger")


def machine(spec, policy, start, step):
    """`step(state, action, observation)` gives the next state."""
    shape = (len(policy), spec.num_actions, spec.num_observations)
    table = np.reshape([step(*cell) for cell in np.ndindex(shape)], shape)
    tables = {"start": np.array(start), "policy": np.array(policy), "next_state": table}
    return phi.Controller(
        actions=spec.actions, observations=spec.observations, rewards=None, **tables
    )


def explored(env, controller, steps, noise):
    """The evidence of following `controller`, with a share `noise` of random actions."""
    simulator, chance, rows = env.open(0), random.Random(0), []
    seen = simulator.reset()
    state = controller.reset(seen)
    for time in range(steps):
        at_random = chance.randrange(env.spec.num_actions)
        action = at_random if chance.random() < noise else controller.act(state)
        after, reward, _, _ = simulator.step(action)
        rows.append((seen, action, reward, after, False, time == 0))
        seen, state = after, controller.step(state, action, after, reward)
    columns = dict(zip(STEP_FIELDS, map(np.array, zip(*rows, strict=True)), strict=True))
    return evidence_of_steps(env.spec, columns, *replay(controller, columns))


def expected_counts(env, steps):
    """The true model as a `LatentModel`, with each pair of state and observation as a state."""
    model, spec = env.model, env.spec
    seen, levels = spec.num_observations, spec.rewards
    size = model.start_row // spec.num_actions * seen + 1  # the last ends the episode
    transitions = np.zeros((spec.num_actions, len(levels), size, size))
    emissions = np.zeros((spec.num_actions, spec.num_outcomes, size))
    starts = np.zeros((seen, size))
    for row in range(model.start_row + 1):
        state, action = divmod(row, spec.num_actions)
        for entry in range(*model.offsets[row : row + 2]):
            observation, count = model.observation[entry], model.probability[entry] * steps / size
            after = model.next_state[entry] * seen + observation
            if row == model.start_row:
                starts[observation, after] += count
                continue
            if model.terminated[entry]:
                observation, after = seen, size - 1
            sources = slice(state * seen, (state + 1) * seen)
            transitions[action, levels.index(model.reward[entry]), sources, after] += count
            emissions[action, observation, after] += count * seen
    emissions[0, 0, :-1] += 1e-9 * (emissions.sum((0, 1))[:-1] == 0)  # keeps a mere start in use
    sums = np.einsum("arst,r->as", transitions, levels)
    rewards = np.tile(levels, (spec.num_actions, 1))
    return evidence_of_model(spec, phi.LatentModel(transitions, emissions, starts, sums, rewards))


def tiger_tallies():
    """It counts what it hears on each side, and after much of both it waits for a lead of 3."""
    pairs = list(itertools.product(range(6), repeat=2))

    def step(state, action, heard):
        left, right = pairs[state][0] + (heard == 1), pairs[state][1] + (heard == 2)
        spare = int(max(left, right) > 5)
        return pairs.index((max(left - spare, 0), max(right - spare, 0))) if heard else 0

    policy = [0 if abs(a - b) < 2 + (min(a, b) >= 3) else 1 + (a > b) for a, b in pairs]
    return machine(TIGER.spec, policy, [0, 0, 0], step)


@pytest.mark.parametrize("direct", [0, 10**6], ids=["iterated", "factorised"])
@pytest.mark.parametrize("seed", range(4))
def test_values_are_the_exact_gain_and_the_discounted_return(seed, direct, monkeypatch):
    monkeypatch.setattr(values, "DIRECT_PAIRS", direct)
    controller = random_controller(seed, rewards=(-1.0, 0.5, 2.0) if seed % 2 else None)
    graph = Graph(controller.policy, own_moves(controller), controller.start, np.arange(5))

    def earned(env):
        return values.solve(world_of(expected_counts(env, 10**6), controller), graph).earned

    env = RandomWorld(seed, branches=4)
    assert earned(env) == pytest.approx(phi.exact_gain(env, controller), abs=0.01)
    env = RandomWorld(seed, branches=4, ending=0.3)
    assert earned(env) == pytest.approx(discounted_return(env.model, controller), abs=1e-3)


def discounted_return(model, controller):
    def entries(row):
        return range(*model.offsets[row : row + 2])

    def backup(state, node, entry):
        seen, reward = model.observation[entry], model.reward[entry]
        after = (model.next_state[entry], controller.step(node, controller.act(node), seen, reward))
        return model.probability[entry] * (reward + 0.99 * ~model.terminated[entry] * table[after])

    table = np.zeros((model.start_row // 2, controller.num_states))
    for _, (state, node) in itertools.product(range(150), np.ndindex(table.shape)):
        row = state * 2 + controller.act(node)
        table[state, node] = sum(backup(state, node, entry) for entry in entries(row))
    return sum(
        model.probability[e] * table[model.next_state[e], controller.reset(model.observation[e])]
        for e in entries(model.start_row)
    )


def test_a_difference_that_the_evidence_could_not_show_is_dropped():
    tallies = tiger_tallies()
    small, cost = shrink(tallies, expected_counts(TIGER, 20_000))
    assert (tallies.minimized().num_states > 12, small.num_states, cost) == (True, 5, 0)
    assert phi.exact_gain(TIGER, small) == pytest.approx(TIGER.optimal_gain)


def test_a_controller_that_counts_its_way_down_a_corridor_learns_to_loop():
    """Exact minimisation keeps every count: each differs in what can never happen."""
    short, long = (phi.make_environment("t-maze", corridor=length) for length in (10, 100))
    spec, depth = short.spec, 12
    up, down, left, right = (
        spec.actions.index(name) for name in ("north", "south", "west", "east")
    )
    corridor, junction = (spec.observations.index(name) for name in ("corridor", "junction"))
    cues = [o for o in range(spec.num_observations) if o not in (corridor, junction)]

    def step(state, action, seen):
        cue, place = divmod(state, depth + 1)
        if seen in cues:
            return cues.index(seen) * (depth + 1)
        moved = min(place, depth - 2) + (action == right) - (action == left)
        return cue * (depth + 1) + (depth if seen == junction else max(moved, 0))

    policy = [action for turn in (up, down) for action in [right] * (depth - 1) + [left, turn]]
    counting = machine(spec, policy, [step(0, right, seen) for seen in range(4)], step)
    assert phi.exact_gain(short, counting) == pytest.approx(short.optimal_gain)
    assert counting.minimized().num_states > 20 and phi.exact_gain(long, counting) < 0.02
    small, _ = shrink(counting, explored(short, counting, 20_000, 0.1))
    assert small.num_states == 4
    assert phi.exact_gain(long, small) == pytest.approx(long.optimal_gain)


def test_a_budget_gives_the_best_that_fits_and_says_what_it_costs():
    evidence = expected_counts(TIGER, 50_000)
    fixed, cost = shrink(tiger_tallies(), evidence, budget=2)
    assert phi.exact_gain(TIGER, fixed) == pytest.approx(-1)  # it listens for ever
    assert cost == pytest.approx(TIGER.optimal_gain + 1, abs=0.05)
    assert shrink(tiger_tallies(), evidence, budget=5).cost == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_any_controller_meets_any_budget_and_loses_what_is_said(seed):
    env, controller = RandomWorld(seed, branches=4), random_controller(seed, states=25)
    evidence, gain = expected_counts(env, 10**6), phi.exact_gain(env, controller)
    assert phi.exact_gain(env, shrink(controller, evidence).controller) > gain - 0.01
    for budget in (1, 3):
        small, cost = shrink(controller, evidence, budget)
        assert small.num_states <= budget
        assert phi.exact_gain(env, small) > gain - cost - 0.02


@pytest.mark.slow
def test_the_command_keeps_to_a_budget_and_samples_the_controller_that_it_reports(phimdp, tmp_path):
    window = ["--set=feature_map.name=window", "--set=feature_map.k=2", "--steps=20000"]
    done = phimdp("run", "cheese-maze", *window, "--seeds=1", "--max-states=1", "--out", tmp_path)
    assert "the budget of states costs" in done.stdout, done.stderr
    row = (tmp_path / "results.csv").read_text().splitlines()[-1].split(",")
    gain, sampled, states = map(float, row[4:7])
    assert (states, sampled) == (1, pytest.approx(gain, abs=0.1))
    assert phi.Controller.load(tmp_path / "controllers/seed-0.json").num_states == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_states": 0}, "max states"),
        ({"max_states": 3, "preset": "active-lz"}, "has no controller"),
        ({"max_states": 3, "settings": {"agent.state_budget": 4}}, "give only one"),
    ],
)
def test_a_budget_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(phi.InputError, match=message):
        phi.run("tiger", **options)
