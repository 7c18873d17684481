"""Action masks, in environments that raise if a masked action is taken."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.learning.masks import any_allowed, first_allowed
from phimdp_jax.testing import check
from phimdp_plugins.environments.gym_masks import allowed_actions
from tests.toys import random_controller

QUICK = {"feature_map": {"name": "window", "k": 1}, "agent.initial_steps": 500}


class Menu(gym.Env):
    """Four dishes pay 0, 1, 2 and 9. The third is off every other day, and the fourth always."""

    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(4)

    def reset(self, seed=None, options=None):
        self.day = 0
        return 0, self.info()

    def mask(self):
        return np.array([1, 1, self.day % 2, 0], np.int8)

    def info(self):
        return {"action_mask": self.mask()}

    def step(self, action):
        assert self.mask()[action]
        self.day += 1
        return 0, (0, 1, 2, 9)[action], False, self.day == 10, self.info()


class MenuByMethod(Menu):
    action_masks = Menu.mask

    def info(self):
        return {}


@pytest.mark.parametrize("env", [Menu, MenuByMethod])
def test_the_next_best_action_stands_in_when_learning_scoring_and_after_saving(env, tmp_path):
    settings = QUICK | {"agent.shrink": env is Menu}
    result = phi.run(env, settings=settings, seeds=2, steps=2_000, out=tmp_path)
    assert [row["episode_return"] for row in result.rows] == [15, 15]
    controller = phi.Controller.load(tmp_path / "controllers/seed-0.json")
    assert [controller.act(0, mask) for mask in (None, [1, 1, 0, 0], [1, 0, 0, 0])] == [2, 1, 0]
    assert phi.evaluate(env, controller, seeds=1, steps=100).episode_return == 15
    backwards = phi.Spec(controller.actions[::-1], controller.observations)
    assert controller.matched(backwards).act(0, [0, 0, 1, 1]) == 2


def test_exploring_puts_no_hope_in_an_action_that_is_always_masked():
    spec = phi.make_environment(Menu).spec
    learner, env = phi.make_agent(settings=QUICK).start(spec, 0, capacity=2_000), Menu()
    actions = []
    for _ in range(200):
        learner.begin(env.reset()[0])
        for _ in range(10):
            actions.append(learner.act(env.mask()))
            learner.observe(actions[-1], *env.step(actions[-1])[:3])
    assert set(actions[:500]) == {0, 1, 2}
    assert actions[1001::2] == [2] * 500
    assert learner.controller().act(0, [1, 1, 0, 0]) == 1


def test_a_saved_learner_keeps_its_masks(tmp_path):
    learner = phi.make_agent(settings=QUICK).start(
        phi.make_environment(Menu).spec, 0, capacity=2000
    )
    learner.begin(0)
    for day in range(40):
        learner.observe(action := learner.act([1, 1, day % 2, 0]), 0, action)
    learner.save(tmp_path / "learner")
    loaded = phi.FittingLearner.load(tmp_path / "learner")
    assert loaded.controller().fallbacks.tolist() == [[2, 1, 0, 3]]


def test_an_online_agent_and_the_checks_obey_masks_unless_they_are_turned_off():
    pytest.importorskip("numba")
    assert phi.run(Menu, preset="active-lz", seeds=1, steps=50).rows[0]["episode_return"] <= 15
    check(phi.make_environment(Menu))
    assert not phi.make_environment(Menu, masks=False).spec.masked


def test_a_stand_in_is_uniform_when_exploring_and_is_the_controllers_when_scoring():
    rng = np.random.default_rng(0)
    noises = rng.random(3000, np.float32) / 4
    drawn = [any_allowed(1, [True, False, True, True], noise) for noise in noises]
    assert np.bincount(drawn) / 3000 == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=0.03)
    ranks = np.array([[0, 1], [-1, -1], [1, 0], [-1, -1], [1, 0]])
    controller = dataclasses.replace(random_controller(0), fallbacks=ranks)
    for mask in ([True, False], [False, True], [True, True]):
        own = zip(controller.policy, ranks, strict=True)
        found = [action if mask[action] else first_allowed(mask, row) for action, row in own]
        assert found == [controller.act(state, mask) for state in range(5)]


def test_minimising_keeps_what_follows_a_stand_in():
    rng = np.random.default_rng(0)
    full = random_controller(1, states=12)
    full = dataclasses.replace(full, fallbacks=np.column_stack([full.policy, 1 - full.policy]))
    small = full.minimized()
    one, other = full.reset(0), small.reset(0)
    for seen, kind in rng.integers(3, size=(500, 2)):
        mask = ([1, 0], [0, 1], [1, 1])[kind]
        action = full.act(one, mask)
        assert action == small.act(other, mask)
        one, other = full.step(one, action, seen), small.step(other, action, seen)


def test_a_mask_by_parts_allows_the_actions_whose_parts_are_all_allowed():
    digits = np.array(list(np.ndindex(2, 3)))
    for mask in ([0, 1, 1, 0, 1], (np.array([0, 1]), np.array([1, 0, 1]))):
        assert np.flatnonzero(allowed_actions(mask, digits)).tolist() == [3, 5]
    with pytest.raises(phi.InputError, match=r"env\.masks=false"):
        allowed_actions([1, 0], digits)


@pytest.mark.parametrize("mask", [[0, 0], [1], [1, 2], "ab"])
def test_a_mask_that_means_nothing_is_refused(mask):
    with pytest.raises(phi.InputError, match="mask"):
        random_controller(0).act(0, mask)


def test_a_mask_may_be_nested_as_its_action_is():
    space = gym.spaces.Dict({"a": gym.spaces.Discrete(2), "b": gym.spaces.MultiDiscrete([1, 3])})
    digits = np.array(list(np.ndindex(2, 1, 3)))
    mask = {"b": (np.array([1]), np.array([1, 0, 1])), "a": np.array([0, 1])}
    assert np.flatnonzero(allowed_actions(mask, digits, space)).tolist() == [3, 5]
    with pytest.raises(phi.InputError, match="does not fit its 6 actions"):
        allowed_actions({"a": [0, 1]}, digits, space)
    with pytest.raises(phi.InputError, match="should be 2 zeros and ones"):
        random_controller(0).act(0, (np.ones(2), np.ones(3)))


def int8(*codes):
    return np.array(codes, np.int8)


SWITCHES, DIALS = gym.spaces.MultiBinary(2), gym.spaces.MultiDiscrete([2, 3], start=[4, -1])


@pytest.mark.parametrize(
    ("space", "mask"),
    [
        (gym.spaces.MultiBinary(1), int8(2)),
        (gym.spaces.MultiBinary(3), int8(0, 1, 2)),
        (gym.spaces.MultiBinary([2, 2]), int8([2, 0], [1, 2])),
        (DIALS, (int8(0, 0), int8(1, 0, 1))),
        (gym.spaces.MultiDiscrete([[2], [3]]), ((int8(0, 1),), (int8(1, 1, 0),))),
        (gym.spaces.Tuple((SWITCHES, DIALS)), (int8(2, 1), None)),
        (gym.spaces.Tuple((SWITCHES, gym.spaces.Discrete(2))), (None, None)),
        (
            gym.spaces.Dict(a=gym.spaces.Box(0, 2, (1,), int), b=gym.spaces.Discrete(3)),
            {"b": int8(0, 1, 1), "a": None},
        ),
    ],
    ids=str,
)
def test_a_mask_allows_what_gymnasium_would_sample_under_it(space, mask):
    env = Menu()
    env.action_space = space
    adapter = phi.make_environment(env)
    allowed = np.flatnonzero(adapter.action_mask(env, {"action_mask": mask}))
    space.seed(0)
    drawn = {tuple(gym.spaces.flatten(space, space.sample(mask))) for _ in range(300)}
    assert {tuple(gym.spaces.flatten(space, adapter.raw_action(k))) for k in allowed} == drawn


def test_none_frees_one_dial_and_switches_take_only_gymnasiums_codes():
    digits = np.array(list(np.ndindex(2, 3)))
    assert np.flatnonzero(allowed_actions((None, int8(0, 0, 1)), digits, DIALS)).tolist() == [2, 5]
    for mask in ([3, 0], [True, False]):
        with pytest.raises(phi.InputError, match="does not fit"):
            allowed_actions(mask, np.array(list(np.ndindex(2, 2))), SWITCHES)


@pytest.mark.parametrize("env", [Menu, MenuByMethod])
def test_masks_are_obeyed_though_the_first_is_none(env):
    class Late(env):
        def mask(self):
            return super().mask() if self.day else None

        action_masks = mask if env is MenuByMethod else None

    assert phi.make_environment(Late).spec.masked


class MenuInObservation(Menu):
    observation_space = gym.spaces.Dict(
        {"observation": gym.spaces.Discrete(1), "action_mask": gym.spaces.MultiBinary(4)}
    )

    def reset(self, seed=None, options=None):
        return self.shown(*super().reset())

    def step(self, action):
        return self.shown(*super().step(action))

    def shown(self, seen, *rest):
        return {"observation": seen, "action_mask": self.mask()}, *rest[:-1], {}


@pytest.mark.parametrize("keys", [{}, {"env.observation_keys": "observation"}])
def test_a_mask_in_the_observation_is_obeyed(keys):
    result = phi.run(MenuInObservation, settings=QUICK | keys, seeds=1, steps=2_000)
    assert result.rows[-1]["episode_return"] == 15


class Shops(gym.Env):
    """The first shop pays 3. The second has a prize of 10 on one day in ten, and else pays 0."""

    observation_space, action_space = gym.spaces.Discrete(3), gym.spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0
        return 0, {"action_mask": [1, 1]}

    def step(self, action):
        if self.place:
            return 0, 3 if self.place == 1 else 10 * action, True, False, {"action_mask": [1, 1]}
        self.place = 1 + action
        in_stock = self.place == 1 or self.np_random.random() < 0.1
        return self.place, 0, False, False, {"action_mask": [1, int(in_stock)]}


def test_a_plan_counts_on_an_action_only_as_often_as_it_is_there():
    result = phi.run(Shops, settings=QUICK, seeds=2, steps=2_000)
    assert [row["episode_return"] for row in result.rows] == [3, 3]


def test_the_shares_of_the_actions_are_those_of_every_possible_mask():
    rng = np.random.default_rng(0)
    values, chances = rng.normal(size=(20, 4)), rng.random((20, 4)) * (rng.random((20, 4)) < 0.8)
    chances[:, 0] = 1
    expected = np.zeros((20, 4))
    for mask in np.ndindex(2, 2, 2, 2):
        best = np.where(mask, values, -np.inf).argmax(1)
        expected[np.arange(20), best] += np.where(mask, chances, 1 - chances).prod(1)
    assert np.asarray(phi.chosen_shares(values, chances)) == pytest.approx(expected, abs=1e-6)
