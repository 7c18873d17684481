"""Labels are matched by name, whatever their order."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import phimdp_jax as phi
from tests.reference import gain as reference
from tests.toys import ACTIONS, OBSERVATIONS, REWARDS, RandomWorld, random_controller

TIGER = phi.Controller.load(Path(__file__).parents[1] / "fixtures" / "controller-v1.json")


def reordered(controller, actions, observations):
    """The same behaviour by label, built entry by entry. A new label copies the first old one."""
    old_actions = [a if a in controller.actions else ACTIONS[0] for a in actions]
    old_seen = [o if o in controller.observations else OBSERVATIONS[0] for o in observations]
    percepts = [(o, reward) for o in old_seen for reward in controller.rewards or [None]]
    states = range(controller.num_states)
    return dataclasses.replace(
        controller,
        actions=tuple(actions),
        observations=tuple(observations),
        start=np.array([controller.reset(o) for o in old_seen]),
        policy=np.array([actions.index(controller.actions[controller.act(s)]) for s in states]),
        next_state=np.array(
            [[[controller.step(s, a, *p) for p in percepts] for a in old_actions] for s in states]
        ),
    )


@pytest.mark.parametrize("rewards", [None, REWARDS, (-2.0, 1.0)], ids=["blind", "same", "others"])
@pytest.mark.parametrize("seed", range(6))
def test_the_gain_depends_neither_on_the_order_nor_on_spare_labels(seed, rewards):
    rng, env = np.random.default_rng(seed), RandomWorld(seed)
    controller = random_controller(seed, rewards=rewards)
    labels = (rng.permutation([*known, "spare"]).tolist() for known in (ACTIONS, OBSERVATIONS))
    shuffled = reordered(controller, *labels)
    assert phi.exact_gain(env, shuffled) == pytest.approx(reference.gain(env.model, controller))
    np.testing.assert_array_equal(shuffled.matched(env.spec).next_state, controller.next_state)


def test_sorted_labels_as_from_a_log_score_the_same_on_tiger():
    logged = reordered(TIGER, sorted(TIGER.actions), sorted(TIGER.observations))
    assert phi.exact_gain(phi.make_environment("tiger"), logged) == pytest.approx(1.083789)


def test_an_action_that_it_never_heard_of_moves_it_like_its_own():
    controller = random_controller(1)
    wider = controller.matched(phi.Spec(("new", *ACTIONS), OBSERVATIONS))
    for state in range(controller.num_states):
        assert wider.act(state) == controller.act(state) + 1
        assert wider.step(state, "new", "y") == controller.step(state, controller.act(state), "y")


def test_a_problem_of_the_same_size_is_not_the_same_problem():
    with pytest.raises(phi.InputError, match=r"'listen', 'open-left', 'open-right', and .*'rock'"):
        phi.exact_gain(phi.make_environment("biased-rock-paper-scissors"), TIGER)


@pytest.mark.parametrize(
    ("actions", "observations", "message"),
    [
        (("a", "c"), OBSERVATIONS, "takes the actions 'b', and the environment has 'a', 'c'$"),
        (ACTIONS, ("x", "y", "w"), "no rule for the observations 'w', and expects 'z'$"),
        (ACTIONS, (*OBSERVATIONS, *"0123456789"), "'6', '7' and 2 more$"),
        (ACTIONS, ("x", "y", "y"), "environment's observations have the label 'y' more than once"),
    ],
)
def test_labels_that_cannot_be_matched_are_named(actions, observations, message):
    with pytest.raises(phi.InputError, match=message):
        random_controller(0, states=9).matched(phi.Spec(actions, observations))
