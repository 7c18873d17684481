"""The Gymnasium adapter, and the alphabets that it shares with gymnax."""

import sys
import threading
import tomllib

import gymnasium
import numpy as np
import pytest
import tomli_w
from gymnasium import spaces

import phimdp_jax as phi
from phimdp_jax.config.building import as_table

NESTED = spaces.Dict(
    door=spaces.Discrete(3, start=-1),
    parts=spaces.Tuple((spaces.MultiBinary(2), spaces.MultiDiscrete([2, 3], start=[5, -2]))),
)
HINTED = spaces.Dict(
    lamp=spaces.Discrete(2), room=spaces.Dict(door=spaces.Discrete(3), hint=spaces.Text(5))
)
GAUGES = spaces.Dict(arm=spaces.Dict(bent=spaces.Discrete(2)), pair=spaces.Box(0, 1, (2,)))


class Shows(gymnasium.Env):
    """Shows what `draw(rng)` gives, and insists on valid actions."""

    def __init__(self, observations, draw=None, actions=None, reward=0.0):
        self.observation_space, self.action_space = observations, actions or spaces.Discrete(2)
        self.draw, self.reward = draw or self._sample, reward

    def _sample(self, rng):
        self.observation_space.seed(int(rng.integers(2**31)))
        return self.observation_space.sample()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.draw(self.np_random), {}

    def step(self, action):
        assert self.action_space.contains(action)
        return self.draw(self.np_random), self.reward, False, False, {}


class Shortcut(gymnasium.Env):
    """Staying earns 1 until the time limit cuts in; leaving earns `prize` and ends the episode."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)

    def __init__(self, prize, staying_terminates):
        self.prize, self.staying_terminates = prize, staying_terminates

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        if action == 1:
            return 0, self.prize, True, False, {}
        return 0, 1.0, self.staying_terminates, not self.staying_terminates, {}


def adapt(*arguments, **fields):
    return phi.make_environment(Shows(*arguments), **{"probe_steps": 1000, **fields})


@pytest.mark.parametrize(
    "space",
    [
        spaces.Discrete(4, start=-2),
        spaces.MultiBinary([2, 2]),
        spaces.MultiDiscrete([[2, 3], [1, 2]], start=[[1, 0], [7, -4]]),
        spaces.Box(-1, 1, (2,), np.int8),
        NESTED,
    ],
)
def test_finite_spaces_are_numbered_one_to_one(space):
    env = adapt(space, None, space)
    actions = [env.raw_action(index) for index in range(env.spec.num_actions)]
    assert all(map(space.contains, actions))
    assert list(map(env.observation_index, actions)) == list(range(env.spec.num_observations))
    assert len(set(env.spec.observations)) == len(actions)
    space.seed(0)
    for value in (space.sample() for _ in range(100)):
        back = actions[env.observation_index(value)]
        assert (spaces.flatten(space, back) == spaces.flatten(space, value)).all()


def test_labels_show_the_raw_values():
    assert adapt(spaces.Discrete(2, start=7)).spec.observations == ("7", "8")
    assert adapt(NESTED).spec.observations[1] == "(door=-1 parts=0 0 parts=5 -1)"


def test_keys_pick_parts_of_a_dict():
    assert adapt(HINTED, observation_keys="lamp").spec.observations == ("lamp=0", "lamp=1")
    env = adapt(HINTED, observation_keys=["room.door", "lamp"])
    assert env.observation_index({"lamp": 1, "room": {"door": 2, "hint": "x"}}) == 5


@pytest.mark.parametrize(
    ("observation", "readings"),
    [
        ({"arm": {"bent": 1}}, [1, np.nan, np.nan]),
        ({"arm": {"bent": 1}, "pair": None}, [1, np.nan, np.nan]),
        ({"arm": None, "pair": [0.5, None]}, [np.nan, 0.5, np.nan]),
        ({"arm": {}}, [np.nan] * 3),
        ({}, [np.nan] * 3),
    ],
    ids=repr,
)
def test_an_absent_key_is_a_missing_reading(observation, readings, monkeypatch):
    registered = gymnasium.envs.registration.EnvSpec(
        "Gaps-v0", lambda: Shows(GAUGES, lambda rng: observation)
    )
    monkeypatch.setitem(gymnasium.registry, "Gaps-v0", registered)
    env = phi.make_environment("gym:Gaps-v0", probe_steps=5)
    np.testing.assert_equal(env.open_sensors(0).reset(), readings)
    np.testing.assert_equal(list(env.spec.sensors.readings(observation)), readings)


def test_wrappers_are_applied_in_order_and_stored_in_the_config():
    wrappers = [
        {"name": "gymnasium.wrappers:TimeLimit", "max_episode_steps": 2},
        {"name": "gymnasium.wrappers.ClipReward", "min_reward": -0.25},
        {"name": "gymnasium.wrappers:RepeatAction", "num_repeats": 5},
    ]
    env = phi.make_environment("gym:CliffWalking-v1", wrappers=wrappers)
    stored = tomllib.loads(tomli_w.dumps(as_table(env)))
    simulator = phi.make_environment("gym:CliffWalking-v1", **stored).open(0)
    simulator.reset()
    assert simulator.step(0) == (12, -0.5, False, True)  # two cells up


@pytest.mark.parametrize("reward", [None, np.ones(2), [1, 2], {"speed": 1}], ids=repr)
def test_a_reward_that_is_not_one_number_is_refused(reward):
    simulator = adapt(spaces.Discrete(2), None, None, reward).open(0)
    simulator.reset()
    with pytest.raises(phi.InputError, match="not one number"):
        simulator.step(0)


def test_a_box_with_few_values_gets_a_table():
    values = np.float32([[0.1, 1], [0.3, -1], [0.3, 1]])
    env = adapt(spaces.Box(-1, 1, (2,)), lambda rng: rng.choice(values))
    assert env.spec.observations == ("(0.1 1)", "(0.3 -1)", "(0.3 1)", "other")
    seen = [*values, [0.1, 1], [0.1, -1], [0.11, 1]]
    assert list(map(env.observation_index, seen)) == [0, 1, 2, 0, 3, 3]


def test_a_huge_discrete_space_with_few_values_gets_a_table():
    env = adapt(spaces.Discrete(10**12), lambda rng: 10**11 + rng.integers(2))
    assert env.spec.observations == ("100000000000", "100000000001", "other")


def test_bounded_boxes_get_equal_widths_and_others_equal_shares():
    box = spaces.Box(np.float32([0, -np.inf]), np.float32([8, np.inf]))
    draw = lambda rng: np.float32([rng.random(), rng.normal(50)])  # noqa: E731
    env = adapt(box, draw, bins=[4, 2])
    seen = [(1.9, 49.7), (2, 49.7), (2, 50.3), (99, np.inf), (-99, -np.inf)]
    assert list(map(env.observation_index, seen)) == [0, 2, 3, 7, 0]
    assert env.spec == adapt(box, draw, bins=[4, 2]).spec
    assert adapt(box, draw).spec.num_observations == 8 * 8
    assert adapt(box, draw, max_values=10).spec.num_observations == 3 * 3


def test_edges_can_be_given():
    space = spaces.Tuple((spaces.Box(0, 1, (2,)), spaces.Discrete(2)))
    env = adapt(space, edges=[[0.7], []])
    assert env.spec.observations == tuple(
        f"({x} any {y})" for x in ("..0.7", "0.7..") for y in "01"
    )
    assert env.observation_index((np.float32([0.7, 0]), 1)) == 3


@pytest.mark.parametrize(
    ("env", "fields", "message"),
    [
        ("gym:Nowhere-v0", {}, "Nowhere"),
        ("gym:no_such_module:Thing-v0", {}, "no_such_module"),
        ("gym:FrozenLake-v1", {"kwargs": {"slipery": False}}, "slipery"),
        ("gym:FrozenLake-v1", {"bins": 3}, "env.bins: .* no Box"),
        ("gym:CartPole-v1", {"bins": [2, 2]}, "env.bins: should have 4 items"),
        ("gym:CartPole-v1", {"bins": 10**9}, "env.bins: .* more than 16,384"),
        ("gym:CartPole-v1", {"edges": [[1, 0]] * 4}, "env.edges: .* ascending"),
        (Shows(spaces.Text(3)), {}, "Text is not supported"),
        (Shows(HINTED), {}, r"key 'room.hint'.*observation_keys=\["),
        (Shows(HINTED), {"observation_keys": "lmp"}, "no key 'lmp'. Choices: lamp, room.door"),
        ("gym:FrozenLake-v1", {"observation_keys": "lamp"}, "It is not a Dict"),
        ("gym:FrozenLake-v1", {"wrappers": "no_such_module:W"}, "env.wrappers: .*no_such_module"),
        ("gym:FrozenLake-v1", {"wrappers": "builtins:print"}, "not a subclass of gymnasium"),
        ("gym:FrozenLake-v1", {"wrappers": "gymnasium.wrappers:TimeLimit"}, "max_episode_steps"),
        ("gym:FrozenLake-v1", {"wrappers": [{"steps": 3}]}, "needs a name"),
        (lambda: 3, {}, "int is not a gymnasium.Env"),
        (Shows(spaces.Box(0, 1, (210, 160))), {}, "33,600 numbers"),
        (Shows(spaces.Box(0, 1, (20,))), {"probe_steps": 300}, "too many observations"),
        (Shows(spaces.Discrete(2), lambda rng: 2), {}, "value 2, .* from 0 to 1"),
        (Shows(spaces.Discrete(2), lambda rng: [0, 1]), {}, "does not fit"),
        (Shows(spaces.Box(0, 1, ()), lambda rng: np.nan), {"probe_steps": 5}, "NaN"),
        (Shows(GAUGES, lambda rng: {"Pair": [0, 0]}), {}, "lacks the key 'arm', and has 'Pair'"),
        (Shows(GAUGES, lambda rng: None), {}, "None does not fit"),
        (Shows(None), {}, "Shows has no observation_space"),
        (Shows(spaces.Discrete(2), reward=threading.Lock()), {}, "cannot be copied"),
    ],
)
def test_what_cannot_work_is_refused(env, fields, message):
    with pytest.raises(phi.InputError, match=message):
        adapted = phi.make_environment(env, **fields)
        phi.make_agent("paper").start(adapted.spec, seed=0, capacity=1)
        adapted.open(0).reset()


@pytest.mark.parametrize(("module", "extra"), [("gymnasium", "gym"), ("gymnax", "gymnax")])
def test_a_missing_extra_is_named(monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(phi.InputError, match=rf"install .\.\[{extra}\]"):
        assert phi.make_environment(f"{extra}:CartPole-v1").spec


def test_copies_of_an_object_step_like_separate_environments():
    env = phi.make_environment(gymnasium.make("FrozenLake-v1", max_episode_steps=6))
    pairs = [(env.open(s), gymnasium.make("FrozenLake-v1", max_episode_steps=6)) for s in (0, 1)]
    for seed, (simulator, own) in enumerate(pairs):
        assert simulator.reset() == own.reset(seed=seed)[0]
    endings = set()
    for action in np.random.default_rng(0).integers(4, size=200).tolist():
        for simulator, own in pairs:
            step = simulator.step(action)
            assert step == own.step(action)[:4]
            if any(step[2:]):
                endings.add(step[2:])
                assert simulator.reset() == own.reset()[0]
    assert endings >= {(True, False), (False, True)}


@pytest.mark.parametrize(("staying_terminates", "action", "earned"), [(False, 0, 1), (True, 1, 5)])
def test_truncation_bootstraps_and_termination_does_not(staying_terminates, action, earned):
    settings = {"feature_map": {"name": "window", "k": 1}}
    result = phi.run(Shortcut(5.0, staying_terminates), settings=settings, seeds=1, steps=200)
    assert result.controllers[0].policy.tolist() == [action]
    assert result.rows[-1]["episode_return"] == earned
    assert result.rows[-1]["gain"] is None


def test_a_reward_that_is_no_number_is_refused():
    settings = {"feature_map": {"name": "window", "k": 1}}
    with pytest.raises(phi.InputError, match="reward nan"):
        phi.run(Shortcut(np.nan, True), settings=settings, seeds=1, steps=200)


@pytest.mark.slow
def test_the_default_agent_walks_along_the_cliff():
    result = phi.run("gym:CliffWalking-v1", seeds=1, steps=15_000)
    assert result.rows[-1]["episode_return"] >= -17
    adapter, controller = phi.make_environment("gym:CliffWalking-v1"), result.controllers[0]
    env = gymnasium.make("CliffWalking-v1", max_episode_steps=100)
    state, total, ended = controller.reset(adapter.observation_index(env.reset()[0])), 0, [False]
    while not any(ended):
        action = controller.act(state)
        seen, reward, *ended, _ = env.step(adapter.raw_action(action))
        state, total = (
            controller.step(state, action, adapter.observation_index(seen)),
            total + reward,
        )
    assert total == result.rows[-1]["episode_return"]


def test_a_large_finite_space_is_numbered_in_full_only_if_a_table_would_not_do():
    assert adapt(spaces.Discrete(10_000)).spec.num_observations == 10_000
    few = adapt(spaces.Discrete(10_000), lambda rng: 1_000 * int(rng.integers(3)))
    assert few.spec.observations == ("0", "1000", "2000", "other")
    assert adapt(spaces.Box(0, 99, (2,), int)).spec.num_observations == 8 * 8


@pytest.mark.parametrize("preset", ["paper", "u-tree"])
@pytest.mark.parametrize(
    ("env", "message"),
    [
        ("gym:Pendulum-v1", "continuous actions"),
        ("gymnax:Pendulum-v1", "continuous actions"),
        (Shows(spaces.Discrete(2), 0, spaces.MultiBinary(40)), "more than 256 actions"),
    ],
)
def test_only_auto_learns_actions_that_cannot_be_listed(env, message, preset):
    with pytest.raises(phi.InputError, match=message):
        phi.run(env, preset=preset, settings={"env.probe_steps": 10}, seeds=1, steps=10)
