"""Columns as they come: absent, several, measured, or with gaps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phimdp_jax import InputError
from phimdp_jax.logs.description import describe_log
from tests.logs.reading import from_arrays, story

HEADER = "observation,action,reward\n"


def test_without_an_observation_column_every_row_is_a_step(read):
    log = read("choice,won,rt\nleft,1,3\nright,0,4", columns={"action": "choice", "reward": "won"})
    assert story(log) == "none left 1 none, none right 0 none"
    assert describe_log(log)[1:3] == [
        "Columns: action = 'choice'; reward = 'won'.",
        "Columns not used: 'rt'.",
    ]
    assert "--observation" in log.notes[0]


def test_observation_columns_are_combined_and_reward_columns_added(read):
    text = "sky,road,action,gain,loss\na b,c,go,50,-25\na,b c,go,100,-125\na,d,go,0,0"
    log = read(text, columns={"observation": ["sky", "road"], "reward": ["loss", "gain"]})
    assert story(log) == "('a b' c) go 25 (a 'b c'), (a 'b c') go -25 (a d)"
    assert "observation = 'sky', 'road'; action = 'action'; reward = 'loss' + 'gain'" in str(
        describe_log(log)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"reward": ["reward", "Reward"]}}, "'reward' is given twice"),
        ({"columns": {"episode": "action"}}, "two meanings"),
        ({"columns": {"observation": ["obs", "p"], "next_observation": "q"}}, "as many of each"),
        ({"columns": {"propensity": "p"}}, "line 3: the propensity should be above 0"),
        ({"columns": {"time": "p"}, "unordered": True}, "no time"),
        ({"unordered": True}, "--next-observation"),
        ({"split_episodes": True}, "needs an episode column"),
        ({"bins": -1}, "bins must be a whole number"),
        ({"sheet": "one"}, "--sheet is for an xlsx workbook"),
    ],
)
def test_options_that_cannot_work_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read("obs,action,reward,p,q\nx,a,1,0.5,x\nx,a,1,0,x", **options)


def test_propensities_stay_with_their_steps(read):
    text = f"t,propensity,{HEADER}3,1,x,a,0\n1,0.25,x,a,0\n2,NA,x,NA,0\n0,0.5,x,a,0\n4,1,x,a,0"
    assert read(text, columns={"time": "t"}).propensities.tolist() == [0.5, 0.25, 1]


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ("y,NA,0", {}),
        ("y,,0", {}),
        ("y,NA,NA", {"skip_incomplete": True}),
        ("y,a,", {"skip_incomplete": True}),
        ("y,-1.0,too slow", {"missed": [-1]}),
        ("y,NA,NA", {"missed": "NA"}),
    ],
)
def test_a_missed_trial_is_no_action_and_no_step_is_invented_across_it(read, row, options):
    log = read(f"{HEADER}x,a,1\n{row}\ny,b,2\nx,a,3\nx,a,4", **options)
    assert story(log) == "x a 1 y | y b 2 x, x a 3 x"
    assert log.spec.actions == ("a", "b")
    (note,) = log.notes
    assert note.startswith("Left out: 1 row") and "line 3" in note
    assert "episode" not in describe_log(log)[0]


def test_a_missing_reward_is_refused_with_the_way_on(read):
    with pytest.raises(InputError, match=r"line 3: .*\(2 in all\), give --skip-incomplete"):
        read(f"{HEADER}x,a,1\nx,NA,NA\nx,a,1\nx,NA,NA")


def test_words_that_only_look_missing_are_labels(read):
    assert story(read(f"{HEADER}NA,None,1\nEU,nil,0\nNA,None,1")) == "NA None 1 EU, EU nil 0 NA"


def test_a_row_of_totals_is_no_observation_and_no_action(read):
    with pytest.raises(InputError, match="line 4: this is a row of totals"):
        read("action,reward\na,1\nb,2\nTotal:,3")
    log = read(f"{HEADER}x,a,1\ny,a,2\nTotal,,3")
    assert (story(log), log.spec.observations) == ("x a 1 y", ("x", "y"))


def test_options_that_changed_nothing_are_noted(read):
    notes = read(f"{HEADER}x,a,1\nx,a,1", missed=["slow"], bins=3).notes
    assert ["--bins" in notes[0], "'slow'" in notes[1]] == [True, True]


def holds(label, value):
    if label.startswith("<"):
        return value < float(label[1:])
    if label.startswith(">="):
        return value >= float(label[2:])
    low, high = map(float, label.split(".."))
    return low <= value < high


def measured(values, **options):
    ones = np.ones(len(values))
    table = {"obs": values, "action": ones, "reward": ones, "done": ones}
    return from_arrays(table, **options)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 99), st.integers(2, 9), st.sampled_from([1e-7, 1, 1e9]), st.floats(0, 0.9))
def test_each_measurement_is_in_the_bin_that_its_label_names(seed, bins, scale, zeros):
    rng = np.random.default_rng(seed)
    values = rng.normal(seed % 5, 1, 400) * scale * (rng.random(400) > zeros)
    log = measured(values, bins=bins)
    labels, indices = log.spec.observations, log.steps["observations"]
    assert all(holds(labels[index], value) for index, value in zip(indices, values, strict=True))
    assert (np.diff(indices[np.argsort(values)]) >= 0).all()
    if zeros == 0:
        np.testing.assert_allclose(np.bincount(indices), [400 / bins] * bins, rtol=0.25)


def test_measurements_are_binned_unasked_and_the_bins_shown(read):
    rows = [f"{value:.3f};a;0".replace(".", ",") for value in np.linspace(10, 30, 400)]
    text = "\n".join(["observation;action;reward", *rows])
    assert read(text).notes[0].startswith("'observation' is binned: <15, 15..20, 20..25, >=25.")
    assert read(text, bins=0).spec.num_observations == 400
    with pytest.raises(InputError, match=r"line 402: 'about 20' is not a finite .*--bins 0"):
        read(f"{text}\nabout 20;a;0")
    with pytest.raises(InputError, match="line 402: the observation is missing"):
        read(f"{text}\nNA;a;0")


def test_whole_numbers_and_short_scales_are_labels_unless_bins_are_asked_for():
    assert measured(np.arange(400) % 5 / 2).spec.observations == ("0", "0.5", "1", "1.5", "2")
    numbered = measured(np.arange(100))
    assert (numbered.spec.num_observations, "give --bins" in numbered.notes[0]) == (100, True)
    assert measured(np.arange(100), bins=2).spec.observations == ("<50", ">=50")


def test_each_item_of_a_vector_is_binned_alike_before_and_after_the_action():
    seen = np.stack([np.linspace(0, 1, 201), np.arange(201) % 2], axis=1)
    table = {"obs": seen[:-1], "next_obs": seen[1:], "action": [0] * 200, "reward": [0] * 200}
    assert "(<0.5 1) 0 0 (>=0.5 0), (>=0.5 0) 0 0 (>=0.5 1)" in story(from_arrays(table))
