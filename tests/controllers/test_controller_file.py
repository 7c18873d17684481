"""The controller file. The version-1 fixtures must open in every release."""

import json
from pathlib import Path

import numpy as np
import pytest

import phimdp_jax as phi
from tests.toys import REWARDS, random_controller

FIXTURES = Path(__file__).parents[1] / "fixtures"
TIGER, TREE = FIXTURES / "controller-v1.json", FIXTURES / "tree-controller-v1.json"


def test_a_version_1_file_opens_and_earns_what_it_always_did():
    gain = phi.exact_gain(phi.make_environment("tiger"), phi.Controller.load(TIGER))
    assert gain == pytest.approx(1.083789, abs=1e-6)


@pytest.mark.parametrize("fixture", [TIGER, TREE], ids=lambda path: path.name)
def test_saving_writes_every_key_of_version_1_as_it_was(fixture, tmp_path):
    phi.Controller.load(fixture).save(tmp_path / "copy.json")
    written, original = (json.loads(p.read_text()) for p in (tmp_path / "copy.json", fixture))
    assert {key: written[key] for key in original} == original


@pytest.mark.parametrize("rewards", [None, REWARDS])
def test_round_trip(rewards, tmp_path):
    controller = random_controller(0, rewards=rewards)
    controller.save(tmp_path / "new folder" / "c.json")
    np.testing.assert_equal(
        vars(phi.Controller.load(tmp_path / "new folder" / "c.json")), vars(controller)
    )


def test_saving_overwrites_only_when_told_to(tmp_path):
    path = tmp_path / "c.json"
    random_controller(0, states=2).save(path)
    with pytest.raises(phi.InputError, match="already exists"):
        random_controller(0, states=3).save(path)
    assert phi.Controller.load(path).num_states == 2
    random_controller(0, states=3).save(path, overwrite=True)
    assert phi.Controller.load(path).num_states == 3
    assert list(tmp_path.iterdir()) == [path]


def changed(tmp_path, **changes):
    path = tmp_path / "changed.json"
    path.write_text(json.dumps(json.loads(TREE.read_text()) | changes))
    return path


def test_keys_of_a_later_release_are_passed_over(tmp_path):
    assert phi.Controller.load(changed(tmp_path, colour="blue")).num_states == 4


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("format", "something-else"),
        ("version", 2),
        ("version", None),
        ("actions", []),
        ("actions", [1, 2]),
        ("observations", "dl"),
        ("rewards", [1.0, -0.5]),
        ("rewards", [float("nan"), 1.0]),
        ("rewards", []),
        ("rewards", 3),
        ("start", [0]),
        ("start", [0, 4]),
        ("start", [0, -1]),
        ("policy", None),
        ("policy", []),
        ("policy", [0, 0, 2, 0]),
        ("policy", [0, 0.5, 1, 0]),
        ("policy", [0, 0, 10**30, 0]),
        ("next_state", [[[0, 0, 0, 0], [0]]] * 4),
        ("next_state", [[[0, 0], [0, 0]]] * 4),
        ("next_state", [[[0, 0, 0, 4]] * 2] * 4),
        ("contexts", [[["observation", 2]]] * 4),
        ("contexts", [[["smell", 0]]] * 4),
        ("contexts", [[]]),
        ("contexts", 7),
        ("support", [1, 2]),
    ],
    ids=str,
)
def test_a_malformed_key_is_named(key, value, tmp_path):
    with pytest.raises(phi.InputError, match=rf"changed\.json: .*{key}"):
        phi.Controller.load(changed(tmp_path, **{key: value}))


@pytest.mark.parametrize(
    "content",
    [b"", b"[]", TIGER.read_bytes()[:100], b"\x80\x04\x95\x00", b"[" * 100_000],
    ids=["empty", "list", "cut-short", "binary", "deep"],
)
def test_a_file_that_is_not_a_controller_is_named(content, tmp_path):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(phi.InputError, match=r"bad\.json"):
        phi.Controller.load(tmp_path / "bad.json")


def test_a_large_table_with_repeated_states_comes_back_whole(tmp_path):
    controller = random_controller(0, states=6_000, rewards=REWARDS)
    controller.next_state[10:20] = controller.next_state[9]
    controller.save(tmp_path / "c.json")
    np.testing.assert_equal(vars(phi.Controller.load(tmp_path / "c.json")), vars(controller))
