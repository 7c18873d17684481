import dataclasses
import itertools
from xml.etree import ElementTree

import numpy as np
import pytest

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.drawing import draw_controller, save_drawing
from phimdp_jax.support.errors import InputError


def ring(size, observations=2, actions=("stay", "go")):
    """Observation o moves o + 1 states on."""
    moves = (np.arange(size)[:, None] + 1 + np.arange(observations)) % size
    return Controller(
        actions=actions,
        observations=tuple(f"saw-{o}" for o in range(observations)),
        rewards=None,
        start=np.zeros(observations, int),
        policy=np.arange(size) % len(actions),
        next_state=np.repeat(moves[:, None], len(actions), axis=1),
    )


def full_tree(depth):
    contexts = tuple(itertools.product([("observation", 0), ("observation", 1)], repeat=depth))
    return dataclasses.replace(ring(2**depth), contexts=contexts, support=np.arange(2**depth))


def texts(controller):
    return draw_controller(controller).axes[0].texts


def words(controller):
    return [text.get_text() for text in texts(controller)]


def test_each_leaf_is_level_with_its_action():
    rows = {}
    for text in texts(dataclasses.replace(full_tree(2), policy=np.array([1, 1, 0, 1]))):
        rows.setdefault(text.get_position()[1], []).append(text.get_text())
    assert [row for _, row in sorted(rows.items()) if len(row) > 1] == [
        ["saw-0", "saw-1", "go", "1 step"],  # the only leaf of its branch that has evidence
        ["now", "saw-0", "stay", "2 steps"],
        ["saw-1", "go", "3 steps"],
    ]


def test_a_large_tree_keeps_the_best_evidence_and_says_what_it_left_out():
    drawn = words(full_tree(8))
    assert [w for w in drawn if w.endswith(" steps") and w[0].isdigit()] == [
        f"{steps} steps" for steps in range(192, 256)
    ]
    assert "Left out: 1 state with no evidence." in drawn
    share = sum(range(192)) / sum(range(256))
    assert f"Left out: 191 states with least evidence, {share:.1%} of the steps." in drawn


def test_a_small_machine_has_an_arrow_per_move_of_its_policy():
    axes = draw_controller(ring(5)).axes[0]
    drawn = [text.get_text() for text in axes.texts]
    assert len(axes.patches) == 10
    assert (drawn.count("saw-0"), drawn.count("saw-1")) == (5, 5)
    assert "0: stay\n▸ start" in drawn and "3: go" in drawn


def test_a_larger_machine_is_a_table_of_its_moves():
    rows = {}
    for text in texts(ring(20)):
        rows.setdefault(text.get_position()[1], []).append(text.get_text())
    assert ["19", "go", "0", "1"] in rows.values()
    assert ["▸ 0", "stay", "1", "2"] in rows.values()


def test_a_huge_machine_says_what_it_left_out():
    drawn = words(ring(300, observations=30))
    assert "Left out: 252 states." in drawn
    assert "Left out: 6 columns of observations." in drawn


def test_unreachable_states_are_counted():
    stuck = dataclasses.replace(ring(4), next_state=np.zeros((4, 2, 2), int))
    assert "Left out: 3 states that the policy never reaches." in words(stuck)


@pytest.mark.filterwarnings("error")
def test_labels_stay_text(tmp_path):
    labels = ("<script>", r"$\nope{$", "\x1b[31m", "聞く")
    save_drawing(ring(4, actions=labels), tmp_path / "c.svg")
    root = ElementTree.parse(tmp_path / "c.svg").getroot()
    assert not [element for element in root.iter() if element.tag.endswith("script")]
    written = "".join(root.itertext())
    assert all(label in written for label in ("<script>", r"$\nope{$", r"\x1b[31m", "聞く"))


@pytest.mark.parametrize(("name", "magic"), [("c.PNG", b"\x89PNG"), ("c.pdf", b"%PDF")])
def test_the_name_picks_the_format_and_nothing_is_overwritten(tmp_path, name, magic):
    save_drawing(ring(2), tmp_path / name)
    before = (tmp_path / name).read_bytes()
    assert before.startswith(magic)
    with pytest.raises(InputError, match="already exists"):
        save_drawing(ring(3), tmp_path / name)
    assert (tmp_path / name).read_bytes() == before


def test_other_formats_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        save_drawing(ring(2), tmp_path / "c.gif")
