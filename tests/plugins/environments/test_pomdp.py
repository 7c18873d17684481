"""The `.pomdp` reader on small files whose answers are worked out by hand."""

import gzip
import tracemalloc

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.evaluation.gain import random_gain

HEAD = "states: dry wet\nactions: wait go\nobservations: sun rain\n"
BODY = "T: * uniform\nO: * identity\n"
WEATHER = f"""# Météo
discount: 0.9
values: reward
{HEAD}start: 1 0
T: wait
0.75 0.25
0.5 0.5
T: go : * reset
O: * identity
R: wait : wet : * : * -3
R: go : * : dry : sun 1.5e0
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="model.pomdp", **fields):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        env = phi.make_environment(path, **fields)
        assert env.spec
        return env

    return load


def first_step(model):
    """The start as {(state, observation): probability}."""
    entries = range(model.offsets[-2], model.offsets[-1])
    return {(model.next_state[e], model.observation[e]): model.probability[e] for e in entries}


def always(env, action):
    seen, actions = env.spec.num_observations, env.spec.num_actions
    return phi.Controller(
        actions=env.spec.actions,
        observations=env.spec.observations,
        rewards=None,
        start=np.zeros(seen, int),
        policy=np.array([action]),
        next_state=np.zeros((1, actions, seen), int),
    )


def test_gains_match_the_stationary_distributions(load):
    env = load(WEATHER)
    assert env.spec == phi.Spec(("wait", "go"), ("sun", "rain"), (-3, 0, 1.5))
    assert phi.exact_gain(env, always(env, 0)) == pytest.approx(-1)  # wet a third of the time
    assert phi.exact_gain(env, always(env, 1)) == pytest.approx(1.5)
    assert random_gain(env.model) == pytest.approx(0.75 - 1.5 / 7)  # wet a seventh of the time


@pytest.mark.parametrize(
    "saved",
    [
        WEATHER.encode("utf-8-sig"),
        WEATHER.encode("cp1252"),
        WEATHER.replace("Météo", "Погода").encode("cp1251"),
        WEATHER.replace("\n", "\r\n").encode("utf-16"),
        WEATHER.replace("\n", "\r").replace(" ", "\t"),
        WEATHER.replace("\n", "\n\n").replace(" ", "\u00a0"),
        WEATHER.replace(" : ", ":").replace("* -3", "*-3"),
        WEATHER.replace("-3", "- 3").replace("0.75", ".75").replace("0.25", "+25E-2"),
        WEATHER.replace("* -3", "* : - 3").replace("sun 1.5", "sun : 1.5"),
    ],
)
def test_files_as_people_save_them(load, saved):
    assert random_gain(load(saved).model) == pytest.approx(0.75 - 1.5 / 7)


def test_a_code_page_can_be_named(load):
    saved = WEATHER.replace("Météo", "").replace("rain", "дождь").encode("cp1251")
    assert load(saved, encoding="cp1251").spec.observations == ("sun", "дождь")


@pytest.mark.parametrize("name", ["a.mdp", "A.MDP.GZ", "a.pomdp.gz"])
def test_other_names_of_a_model_file(load, name):
    saved = gzip.compress(WEATHER.encode(), mtime=0) if name.lower().endswith("gz") else WEATHER
    assert random_gain(load(saved, name).model) == pytest.approx(0.75 - 1.5 / 7)


def test_a_file_of_another_name_is_told_apart_from_an_unknown_environment(load, tmp_path):
    with pytest.raises(phi.InputError, match=r"model\.txt: this file .* give pomdp:"):
        load(WEATHER, "model.txt")
    assert phi.make_environment(f"pomdp:{tmp_path / 'model.txt'}").spec.num_actions == 2
    with pytest.raises(phi.InputError, match="this is a folder"):
        phi.make_environment(tmp_path)
    with pytest.raises(phi.InputError, match=r"unknown environment .* ends in \.pomdp"):
        phi.make_environment(tmp_path / "absent.txt")


def test_the_start_can_list_states_by_name(load):
    env = load(f"states: a b c actions: 1 observations: 3 start: c a\n{BODY}")
    assert first_step(env.model) == {(0, 0): 0.5, (2, 2): 0.5}


@pytest.mark.parametrize("actions", ["peek left right", "left right peek"])
def test_a_look_that_needs_an_action_is_not_free_at_the_start(load, actions):
    head = f"states: 2 actions: {actions} observations: l r none"
    env = load(f"{head} T: * identity O: * : * : none 1 O: peek 1 0 0 0 1 0")
    assert env.spec.observations == ("l", "r", "none")
    assert first_step(env.model) == {(0, 2): 0.5, (1, 2): 0.5}


def test_what_every_action_shows_is_seen_at_the_start(load):
    env = load(f"{HEAD}start: wet\n{BODY}O: * : wet 0.2 0.8")
    assert first_step(env.model) == {(1, 0): 0.2, (1, 1): 0.8}


def test_an_action_can_be_chosen_to_give_the_first_observation(load):
    text = f"{HEAD}start: wet\n{BODY}O: wait : wet 0.2 0.8"
    assert first_step(load(text, first_observation_from=0).model) == {(1, 0): 0.2, (1, 1): 0.8}
    assert first_step(load(text, first_observation_from="go").model) == {(1, 1): 1}
    for wrong in ("run", 2, -1):
        with pytest.raises(phi.InputError, match=r"env\.first_observation_from: .* wait, go"):
            load(text, first_observation_from=wrong)


def test_keywords_can_be_names(load):
    env = load(f"states: start T\nactions: L R reset\nobservations: O cost\n{BODY}R: R:T:*:cost 2")
    assert env.spec.actions == ("L", "R", "reset")
    assert phi.exact_gain(env, always(env, 1)) == pytest.approx(0.5)


def test_a_file_without_observations_shows_its_states(load):
    env = load("states: a b\nactions: go\nstart: 1\nT: go 0 1 1 0\nR: go\n0 5\n1 0\nR: go:b:a 3")
    assert env.spec.observations == ("a", "b")
    assert first_step(env.model) == {(1, 1): 1}
    assert random_gain(env.model) == pytest.approx(4)


@pytest.mark.parametrize(
    ("start", "extra", "episodic"),
    [
        ("dry", "", True),
        ("dry", "R: go : wet : * : * 1", False),
        ("dry", "T: go : wet 0.5 0.5", False),
        ("dry", "T: go : dry 1 0\nR: go : dry : * : * 1", False),  # wet is never reached
    ],
)
def test_only_a_reachable_dead_end_without_reward_ends_episodes(load, start, extra, episodic):
    env = load(f"{HEAD}start: {start}\nT: wait identity\nT: go : * : wet 1\nO: * uniform\n{extra}")
    assert env.spec.episodic == episodic
    simulator = env.open(0)
    simulator.reset()
    assert [simulator.step(action)[2] for action in (0, 1)] == [False, episodic]


@pytest.mark.parametrize("row", ["0.333333 0.333333 0.333333", "0.33 0.33 0.33", "0.6667 0.3334 0"])
def test_rounding_is_renormalised(load, row):
    env = load(f"states: 3 actions: 1 observations: 3 start: {row}\n{BODY}")
    given = np.array(row.split(), float)
    np.testing.assert_allclose(list(first_step(env.model).values()), given[given > 0] / given.sum())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}{BODY}O: go\n0.5 0.5\n0.4 0.7", "line 8: the row 'O: go : wet' sums to 1.1"),
        (f"{HEAD}{BODY}O: go : dry 0.85 0.14", "line 6: .* sums to 0.99"),
        (f"{HEAD}{BODY}\nT: go : dry : wet 0\n", "line 7: .* sums to 0.5"),
        (f"{HEAD}start: 0.5 0.4\n{BODY}", "line 4: the start sums to 0.9"),
        (f"{HEAD}T: wait uniform\nO: * uniform", "line 5: .* without giving the row 'T: go : dry'"),
        (f"{HEAD}T: go\n1 0\n1\nO: * uniform", r"line 4: .* 4 numbers \(2 rows of 2\), but has 3"),
        (f"{HEAD}T: go : dry 1 0 0", "line 4: .* 2 numbers, but has 3"),
        (f"{HEAD}T: go\n1 0\n1.5 -0.5", "line 6: a probability should be from 0 to 1, not 1.5"),
        (f"{HEAD}T: go\n1 0\n0,5 0,5", "line 6: .*'0,5'; write decimals with a point"),
        (f"{HEAD}{BODY}R: go : * : * : * nan", "line 6: expected a number, found 'nan'"),
        (f"{HEAD}{BODY}R: go : * : * : * 1e999", "line 6: a reward should be"),
        (f"{HEAD}{BODY}R: go 1 2", "line 6: R needs at least"),
        (f"{HEAD}T: run uniform", "line 4: expected one of the actions, found 'run'"),
        (f"{HEAD}T: 0 : 2 uniform", "line 4: the states go from 0 to 1"),
        (f"{HEAD}T: 0 : 0 : 0 : 0 1", "line 4: too many colons"),
        (f"{HEAD}T: 0 : 0 identity", "line 4: 'identity'"),
        (f"{HEAD}O: 0 : 0 reset", "line 4: 'reset'"),
        (f"{HEAD}start exclude: dry 1\n{BODY}", "line 4: every state is excluded"),
        (f"{HEAD}{BODY}states: 3", "line 6: 'states:' should come before"),
        ("states: a b a", "line 1: 'a' is listed twice"),
        ("states: a, b", "line 1: .* found 'a,'"),
        ("states: 0", "line 1: 0 states"),
        ("\ndiscount: 1.5", "line 2: the discount"),
        ("values: profit", "line 1: values should be reward or cost"),
        ("states: 2\nactions: 2\nO: * uniform", "line 3: 'observations:' is missing"),
        ("", "line 1: 'states:' is missing"),
    ],
)
def test_faults_name_their_line(load, text, message):
    with pytest.raises(phi.InputError, match=f"model.pomdp: {message}"):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("states: 1000000000", "line 1: too many states"),
        (f"states: {'9' * 5000}", "line 1: too many states"),
        ("actions: 257", "line 1: 257 actions"),
        ("observations: 16385", "line 1: 16,385 observations"),
        ("states: 9000 actions: 2 observations: 2\nT: * uniform", "line 2: too large: T"),
        ("states: 200 actions: 1 observations: 700 T: * uniform O: * uniform", "28,140,000"),
    ],
)
def test_oversized_models_are_refused_before_they_are_built(load, text, message):
    load(WEATHER)  # so that imports are not measured
    tracemalloc.start()
    try:
        with pytest.raises(phi.InputError, match=message):
            load(text)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_wildcards_over_a_large_model_stay_sparse(load):
    lines = [
        "states: 9000 actions: 5 observations: 30 start: 0",
        "T: * : * : * 0",
        "O: * : * : 7 1",
    ]
    lines += [f"T: * : {state} : {(state + 1) % 9000} 1" for state in range(9000)]
    model = load("\n".join([*lines, "R: * : * : * : * -1", "R: 4:*:*:* 9"])).model
    assert len(model.probability) == 9000 * 5 + 1
    assert model.next_state[:-1].tolist() == np.repeat(np.roll(range(9000), -1), 5).tolist()
    assert model.reward[:-1].tolist() == [-1, -1, -1, -1, 9] * 9000
