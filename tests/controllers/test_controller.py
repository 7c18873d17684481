"""A controller in a user's hands: stepping it, and reading it as rules."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.controllers.rules import rules

FIXTURES = Path(__file__).parents[1] / "fixtures"
TIGER = phi.Controller.load(FIXTURES / "controller-v1.json")
TREE = phi.Controller.load(FIXTURES / "tree-controller-v1.json")


def test_it_steps_by_label_or_by_index():
    state, taken = TIGER.reset("none"), []
    for observation in ("hear-left", 2, np.int64(1), "hear-left", "none"):
        taken.append(TIGER.actions[TIGER.act(state)])
        state = TIGER.step(state, taken[-1], observation)
    assert taken == ["listen"] * 4 + ["open-right"]
    assert state == TIGER.reset(0)


def test_a_reward_counts_as_its_nearest_level():
    assert [TREE.step(0, "go", "light", reward) for reward in (-9, 0.2, 0.3, 9)] == [2, 2, 3, 3]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: TIGER.reset("hear-lft"), "Did you mean 'hear-left'"),
        (lambda: TIGER.step(0, 3, 0), "action 3 is out of range"),
        (lambda: TIGER.step(0, 0, -1), "observation -1 is out of range"),
        (lambda: TREE.step(0, 0, 0), "needs the reward"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(phi.InputError, match=message):
        misuse()


def test_a_tree_reads_oldest_first_with_its_evidence():
    assert str(TREE).splitlines() == [
        "saw dark: do stay  (tried in 1,200 steps)",
        "got -0.5, saw light: do go  (tried in 1 step, thin evidence)",
        "got 1, saw light: do stay  (tried in 45 steps)",
        "Left out: 1 state with no evidence.",
    ]
    assert rules(TREE, every_state=True)[-1] == "started, saw light: do stay  (no evidence)"


def test_a_machine_with_no_record_of_use_reads_as_states_and_branches():
    lines = rules(TIGER)
    assert lines[:2] == ["at the start:", "    then go to state 0"]
    at = lines.index("state 1 [saw none, did listen, saw hear-left]: do listen")
    assert lines[at + 1 : at + 3] == [
        "    see hear-left: go to state 3",
        "    otherwise: go to state 0",
    ]
    assert lines[-2:] == [
        "state 4 [saw none, (did listen, saw hear-right) ×2]: do open-left",
        "    then go to state 0",
    ]


def test_a_machine_names_a_reward_only_where_it_matters():
    lines = rules(dataclasses.replace(TREE, contexts=None))
    assert "    see light with reward -0.5: go to state 2" in lines
    assert not any("dark with" in line for line in lines)


def test_labels_that_are_numbers_or_phrases_cannot_be_taken_for_anything_else():
    renamed = dataclasses.replace(TREE, actions=("1", "2"), observations=('a, did "b"', "1"))
    assert [line.partition("  (")[0] for line in rules(renamed)[:3:2]] == [
        r'saw "a, did \"b\"": do 1',
        "got 1, saw 1: do 1",
    ]


def test_the_repr_is_one_short_line():
    assert repr(TREE) == "<Controller: 4 states, 2 actions, 2 observations, 2 reward levels>"


def test_labels_cannot_drive_the_terminal():
    text = str(dataclasses.replace(TREE, actions=("\x1b[2Jstay", "go\nafter dark: go")))
    assert "\x1b" not in text
    assert len(text.splitlines()) == 4
