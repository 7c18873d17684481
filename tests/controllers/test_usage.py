"""What happens under a controller, and the descriptions that are drawn from it."""

import dataclasses
import json
import re
from collections import Counter

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.controllers.descriptions import describe_states
from phimdp_jax.controllers.rules import rules
from phimdp_jax.controllers.usage import scope_of, with_own_play, with_usage
from phimdp_jax.evaluation.sampled import play
from tests.toys import REWARDS, RandomWorld, random_controller

T_MAZE = phi.make_environment("t-maze")
MOVES = np.array([[0, 1, 0, 3], [0, 1, 1, 4], [0, 1, 2, 2], [0, 1, 0, 3], [0, 1, 1, 4]])
CUE_KEEPER = phi.Controller(
    actions=T_MAZE.spec.actions,
    observations=T_MAZE.spec.observations,
    rewards=None,
    start=np.array([0, 1, 2, 2]),
    policy=np.array([1, 1, 1, 0, 2]),
    next_state=np.repeat(MOVES[:, None], 4, axis=1),
)


def played(controller, env, steps=2_000):
    return with_own_play(controller, *play(controller, env.open(0), steps))


def lived(controller, env, steps, random_share=0.0):
    """A history, and the state at each step, by the controller's public methods."""
    rng, simulator, rows, states, ended = np.random.default_rng(0), env.open(0), [], [], True
    for _ in range(steps):
        if first := ended:
            seen = simulator.reset()
            state = controller.reset(seen)
        action = int(rng.integers(2)) if rng.random() < random_share else controller.act(state)
        after, reward, ended, _ = simulator.step(action)
        rows.append((first, seen, action, reward, after))
        states.append(state)
        state, seen = controller.step(state, action, after, reward), after
    names = ("first", "observations", "actions", "rewards", "next_observations")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)), states


@pytest.mark.parametrize("ending", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_own_play_is_counted_step_by_step(seed, ending):
    env, controller = RandomWorld(seed, 4, 3, ending), random_controller(seed, rewards=REWARDS)
    steps, states = lived(controller, env, 2_000)
    moves, ends = Counter(), Counter()
    for time, state in enumerate(states[:-1]):
        percept = 3 * steps["next_observations"][time] + REWARDS.index(steps["rewards"][time])
        ends[state] += bool(steps["first"][time + 1])
        moves[state, percept] += not steps["first"][time + 1]
    used = played(controller, env)
    assert {at: n for at, n in np.ndenumerate(used.usage.moves) if n} == +moves
    assert {at: n for at, n in enumerate(used.usage.ends) if n} == +ends
    assert used.usage.starts.sum() == steps["first"].sum()
    shares = np.bincount(states, minlength=5) / len(states)
    assert scope_of(used).shares == pytest.approx(shares, abs=0.005)
    assert set(scope_of(used).states) == set(states)


def test_a_random_history_gives_the_controllers_shares_and_not_its_own():
    world = RandomWorld(2, states=1, branches=3)  # so the controller's states are Markov
    controller = random_controller(3)
    steps, states = lived(controller, world, 10_000, random_share=1)
    own = np.bincount(lived(controller, world, 10_000)[1], minlength=5) / 10_000
    assert scope_of(with_usage(controller, steps)).shares == pytest.approx(own, abs=0.03)
    assert np.bincount(states, minlength=5) / 10_000 != pytest.approx(own, abs=0.1)


@pytest.mark.parametrize("rewards", [None, REWARDS])
def test_minimising_keeps_the_counts_that_the_smaller_one_would_get(rewards):
    blind, env = random_controller(4, states=3), RandomWorld(1, ending=0.1)
    twins = np.tile(blind.next_state, (2, 1, 1)).repeat(len(rewards or [0]), 2)
    twins += 3 * np.random.default_rng(0).integers(2, size=twins.shape)
    changes = {"policy": np.tile(blind.policy, 2), "next_state": twins, "support": None}
    large = dataclasses.replace(blind, rewards=rewards, **changes)
    np.testing.assert_equal(
        played(large, env).minimized().usage, played(large.minimized(), env).usage
    )


def test_the_t_maze_reads_as_remember_the_cue():
    assert [re.sub(r"\d+%", "N%", line) for line in rules(played(CUE_KEEPER, T_MAZE))] == [
        "# 5 states. It reads the observation, but not the reward.",
        "actions north, east, south, west",
        "state 0: do east  # N% of the time; after: saw cue-north",
        "    see cue-south: go to state 1",
        "    see junction: go to state 3",
        "state 1: do east  # N% of the time; after: saw cue-south",
        "    see cue-north: go to state 0",
        "    see junction: go to state 4",
        "state 3: do north  # N% of the time; after: saw cue-north, did east, saw junction",
        "    see cue-north: go to state 0",
        "    see cue-south: go to state 1",
        "state 4: do south  # N% of the time; after: saw cue-south, did east, saw junction",
        "    see cue-north: go to state 0",
        "    see cue-south: go to state 1",
        "# Left out: 1 state and the moves that never came up in 1,999 steps of its own actions.",
    ]
    whole = rules(played(CUE_KEEPER, T_MAZE), every_state=True)
    assert "state 2: do east  # 0% of the time; after: started, saw corridor" in whole


@pytest.mark.parametrize("seed", range(8))
def test_whenever_a_description_comes_true_the_controller_is_in_that_state(seed):
    env = RandomWorld(seed, ending=0.1)
    controller = played(random_controller(seed, 6, REWARDS if seed % 2 else None), env)
    steps, states = lived(controller, env, 2_000)
    stories = []  # by step: the episode so far, in the words of a description
    for time, seen in enumerate(steps["observations"]):
        done, got = "ab"[steps["actions"][time - 1]], steps["rewards"][time - 1]
        before = "started" if steps["first"][time] else f"{stories[-1]}, did {done}, got {got:g}"
        stories.append(f"{before}, saw {'xyz'[seen]}")
    checked = 0
    for state, text in describe_states(controller, scope_of(controller)).items():
        text = re.sub(r"\((.*?)\) ×(\d+)", lambda m: ", ".join([m[1]] * int(m[2])), text)
        pattern = re.compile(re.sub(r"(did .), saw", r"\1, got [^,]+, saw", text) + "$")
        found = {
            s for s, story in zip(states, stories, strict=True) if pattern.search(story[-200:])
        }
        assert found <= {state}, text
        checked += len(found)
    assert checked


def test_with_no_record_of_use_the_states_that_were_never_tried_are_left_out():
    lines = rules(dataclasses.replace(CUE_KEEPER, support=np.array([9, 9, 0, 9, 9])))
    assert not any("state 2" in line for line in lines)
    assert lines[-1] == "# Left out: 1 state that the policy never reaches or has no evidence for."


def test_a_long_way_is_folded_and_cut():
    ring = np.repeat((np.arange(100)[:, None, None] + 1) % 100, 2, axis=1)
    counter = phi.Controller(
        actions=("a", "b"),
        observations=("x",),
        rewards=None,
        start=np.zeros(1, int),
        policy=np.zeros(100, int),
        next_state=ring,
    )
    described = describe_states(counter, scope_of(counter))
    assert described[9] == "started, saw x, (did a, saw x) ×9"
    assert described[99].startswith("…, ")


def test_usage_survives_the_file(tmp_path):
    controller = played(random_controller(0, rewards=REWARDS), RandomWorld(ending=0.1))
    controller.save(tmp_path / "c.json")
    np.testing.assert_equal(phi.Controller.load(tmp_path / "c.json").usage, controller.usage)


@pytest.mark.parametrize(
    "change",
    [{"moves": [[5, 0, 1]]}, {"moves": [[0, 0]]}, {"moves": 3}, {"ends": [0]}, {"starts": [0] * 4}],
    ids=str,
)
def test_malformed_usage_is_named(change, tmp_path):
    played(CUE_KEEPER, T_MAZE, 50).save(path := tmp_path / "c.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"usage": document["usage"] | change}))
    with pytest.raises(phi.InputError, match=rf'"usage".*"{next(iter(change))}"'):
        phi.Controller.load(path)
