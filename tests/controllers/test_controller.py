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
        "# 4 states. It reads the observation and the reward.",
        "actions stay, go",
        "see dark: do stay  # tried in 1,200 steps",
        "reward <= 0.25 and see light: do go  # tried in 1 step, thin evidence",
        "reward > 0.25 and see light: do stay  # tried in 45 steps",
        "# Left out: 1 state with no evidence.",
    ]
    assert rules(TREE, every_state=True)[3] == "started and see light: do stay  # no evidence"


def test_a_machine_with_no_record_of_use_reads_as_states_and_branches():
    lines = rules(TIGER)
    assert lines[0] == "# 5 states. It reads the observation, but not the reward."
    at = lines.index("state 1: do listen  # after: saw none, did listen, saw hear-left")
    assert lines[at + 1 : at + 3] == [
        "    see hear-left: go to state 3",
        "    otherwise: go to state 0",
    ]
    assert lines[-3:] == [
        "state 4: do open-left  # after: saw none, (did listen, saw hear-right) ×2",
        "    go to state 0",
        "# Left out: moves after other actions.",
    ]


def test_a_machine_names_a_reward_only_where_it_matters():
    lines = rules(dataclasses.replace(TREE, contexts=None))
    assert "    see light: go to state 2 if reward <= 0.25 else go to state 3" in lines
    assert not any("dark" in line and "reward" in line for line in lines)


def test_labels_that_are_numbers_or_phrases_cannot_be_taken_for_anything_else():
    renamed = dataclasses.replace(TREE, actions=("1", "2"), observations=('a, did "b"', "1"))
    assert [line.partition("  #")[0] for line in rules(renamed)[2:5:2]] == [
        r'see "a, did \"b\"": do 1',
        "reward > 0.25 and see 1: do 1",
    ]


def test_the_repr_is_one_short_line():
    assert repr(TREE) == "<Controller: 4 states, 2 actions, 2 observations, 2 reward levels>"


def test_labels_cannot_drive_the_terminal():
    text = str(dataclasses.replace(TREE, actions=("\x1b[2Jstay", "go\nafter dark: go")))
    assert "\x1b" not in text
    assert len(text.splitlines()) == len(rules(TREE))
