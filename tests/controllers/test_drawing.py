"""Pictures, read back from what was painted."""

import base64
import dataclasses
import itertools
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.diagram import diagram_of
from phimdp_jax.controllers.drawing import draw_controller, save_drawing
from phimdp_jax.controllers.machine import Usage
from phimdp_jax.support.errors import InputError
from tests.toys import REWARDS, random_controller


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
    tree = dataclasses.replace(ring(2**depth), observations=("x", "y"))
    return dataclasses.replace(tree, contexts=contexts, support=np.arange(2**depth))


def words(controller, **options):
    return [text.get_text() for text in draw_controller(controller, **options).axes[0].texts]


def test_the_way_from_the_root_to_each_leaf_spells_its_context():
    diagram = diagram_of(dataclasses.replace(full_tree(2), policy=np.array([1, 1, 0, 1])))
    ways = {"now": []}
    for tail, head, _ in diagram.arrows:
        ways[head] = ways[tail] + diagram.boxes[head].lines
    assert sorted(way for name, way in ways.items() if name.startswith("s")) == [
        ["saw x", "saw y", "do go (1 step)"],
        ["saw y", "saw x", "do stay (2 steps)"],
        ["saw y", "saw y", "do go (3 steps)"],
    ]


def test_a_large_tree_keeps_the_best_evidence_and_says_what_it_left_out():
    diagram = diagram_of(full_tree(8))
    assert {name for name in diagram.boxes if name[0] == "s"} == {f"s{s}" for s in range(208, 256)}
    assert diagram.notes[1:] == [
        "Left out: the 207 least used states.",
        "Left out: 1 state with no evidence.",
    ]


def test_each_arrow_runs_from_its_state_to_the_next():
    axes = draw_controller(ring(5)).axes[0]
    kinds = {kind: list(found) for kind, found in grouped(axes.patches)}
    boxes = [box.get_bbox().padded(9) for box in kinds["FancyBboxPatch"]]  # an arrowhead's length

    def state_at(point):
        return next((s for s, box in enumerate(boxes) if box.contains(*point)), "start")

    ends = [map(state_at, curve.get_path().vertices[[0, -1]]) for curve in kinds["PathPatch"]]
    moves = [(state, (state + step) % 5) for state in range(5) for step in (1, 2)]
    assert list(map(tuple, ends)) == [("start", 0), *moves]
    assert [text.get_text() for text in axes.texts[:4]] == [
        "start",
        "0: do stay",
        "1: do go",
        "2: do stay",
    ]


def grouped(patches):
    def kind(patch):
        return type(patch).__name__

    return itertools.groupby(sorted(patches, key=kind), kind)


@pytest.mark.parametrize(
    "controller",
    [random_controller(0, 30), random_controller(1, 7, REWARDS), ring(30), full_tree(4)],
    ids=["thirty", "rewards", "ring", "tree"],
)
def test_no_text_overlaps_another_or_leaves_the_sheet(controller):
    long = tuple(f"{label} and a long tail" for label in controller.observations)
    figure = draw_controller(dataclasses.replace(controller, observations=long))
    renderer = FigureCanvasAgg(figure).get_renderer()
    extents = [text.get_window_extent(renderer) for text in figure.axes[0].texts]
    assert all(figure.bbox.count_contains(extent.corners()) == 4 for extent in extents)
    assert not [pair for pair in itertools.combinations(extents, 2) if pair[0].overlaps(pair[1])]


def test_a_huge_machine_keeps_its_busiest_states_and_says_what_it_left_out():
    diagram = diagram_of(dataclasses.replace(ring(300, observations=30), support=np.arange(1, 301)))
    assert list(diagram.boxes) == ["start", *(f"s{state}" for state in range(270, 300)), "rest"]
    assert diagram.boxes["rest"].lines == ["270 other", "states"]
    assert len(diagram.arrows) == 90
    assert f"Left out: the {1 + sum(range(1, 31)) - 90} rarest arrows." in diagram.notes


def test_what_never_happens_is_left_out_unless_asked_for():
    by_twos = Usage(np.array([1, 0]), np.array([[0, 9], [0, 0]] * 2), np.zeros(4, int))
    used = dataclasses.replace(ring(4), usage=by_twos)
    drawn = ["start", "0: do stay", "50%", "2: do stay", "50%", "saw-0", "saw-1", "saw-1"]
    assert words(used, caption=False) == drawn
    assert "Left out: 2 states and the moves that never came up in 18" in " ".join(words(used))
    assert "1: do go" in words(used, everything=True)


def test_unreachable_states_are_counted():
    stuck = dataclasses.replace(ring(4), next_state=np.zeros((4, 2, 2), int))
    assert "Left out: 3 states that the policy never reaches." in words(stuck)


@pytest.mark.filterwarnings("error")
def test_labels_stay_text_in_a_file_and_in_a_notebook(tmp_path):
    controller = ring(4, actions=("<script>", r"$\nope{$", "\x1b[31m", "聞く"))
    save_drawing(controller, tmp_path / "c.svg")
    html = controller._repr_html_()
    embedded = base64.b64decode(re.search('base64,(.*?)"', html)[1])
    cells = re.search("<table>.*</table>", html)[0]
    for source in ((tmp_path / "c.svg").read_bytes(), embedded, cells):
        root = ElementTree.fromstring(source)
        assert not [element for element in root.iter() if element.tag.endswith("script")]
        written = "".join(root.itertext())
        assert all(label in written for label in ("<script>", r"\nope{$", r"\x1b[31m", "聞く"))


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
