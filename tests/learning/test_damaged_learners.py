"""A learner's file that was damaged or edited gets one message."""

import functools
import json
import operator
from pathlib import Path

import numpy as np
import pytest

import phimdp_jax as phi
from tests.cli.in_process import invoke
from tests.learning.test_learner import rewrite
from tests.learning.test_sensing import live
from tests.runs.test_resuming import FLAGS
from tests.sensing import QUICK, Gauge

RELEASED = Path(__file__).parents[1] / "promises" / "release-0.3.0"


@pytest.fixture(scope="module", params=["on a grid", "behind a perception"])
def content(request, tmp_path_factory):
    settings = QUICK | {"agent.initial_steps": 200}
    if request.param == "on a grid":
        settings = {"feature_map": {"name": "window", "k": 1}, "agent.initial_steps": 200}
    learner = phi.make_agent(settings=settings).start(
        phi.make_environment(Gauge).spec, 0, capacity=1
    )
    (env := Gauge()).reset(seed=0)
    live(learner, env, 235, None)
    learner.save(path := tmp_path_factory.mktemp("learner") / "whole.npz")
    return path.read_bytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "learner.npz"


def header_of(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes())


def edit(path, keys, value):
    header = header_of(path)
    functools.reduce(operator.getitem, keys[:-1], header)[keys[-1]] = value
    rewrite(path, header)


@pytest.mark.slow
def test_an_edit_to_any_part_of_the_header_or_the_steps_is_refused(content, path):
    path.write_bytes(content)
    header = header_of(path)
    with np.load(path) as archive:
        arrays = {name: archive[name] for name in archive if "steps/" in name}
    places = [(key,) for key in header]
    places += [(key, k) for key in ("spec", "sensing") for k in header.get(key, ())]
    edits = [functools.partial(edit, path, keys, "x") for keys in places]
    edits += [functools.partial(rewrite, path, **{k: v[::-1]}) for k, v in arrays.items()]
    for change in edits:
        path.write_bytes(content)
        change()
        with pytest.raises(phi.InputError, match=r"learner\.npz"):
            phi.FittingLearner.load(path)


def test_a_changed_byte_is_refused_or_changes_nothing(content, path):
    path.write_bytes(content)
    expected = phi.FittingLearner.load(path).controller().policy.tolist()
    directory = content.index(
        b"PK\x01\x02"
    )  # its flags and methods are outside the zip's checksums
    for at in [*range(0, directory, directory // 20), *range(directory + 6, directory + 12)]:
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x41]) + content[at + 1 :])
        try:
            learner = phi.FittingLearner.load(path)
        except phi.InputError as error:
            assert "learner.npz" in str(error)
        else:
            assert (learner.steps, learner.controller().policy.tolist()) == (235, expected)


def test_an_edited_fit_is_made_again(content, path):
    path.write_bytes(content)
    with np.load(path) as archive:
        tables = {k: archive[k] + 999 for k in archive if k.endswith("automaton.next_state")}
    rewrite(path, **tables)
    with pytest.warns(UserWarning, match="fitted again"):
        learner = phi.FittingLearner.load(path)
    live(learner, Gauge(), 20, None)
    assert learner.steps == 255


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("spec", "actions", 0), 1.5),
        (("sensing", "next_fit"), None),
        (("sensing", "owed"), {"new": "x"}),
        (("sensing", "senses", "tests", "no"), "x"),
        (("sensing", "stint", "kind"), "x"),
        (("sensing", "stint", "episodes"), []),
        (("sensing", "stint", "reward"), {}),
        (("agents", "tests", "observation"), None),
    ],
    ids=str,
)
def test_a_file_without_checksums_has_its_values_checked(keys, value, path):
    path.write_bytes((RELEASED / "sensor-run/learners/seed-0.npz").read_bytes())
    edit(path, keys, value)
    with pytest.raises(phi.InputError, match=r"learner\.npz"):
        phi.FittingLearner.load(path)


def test_a_run_does_not_go_on_from_an_edited_learner(tmp_path, capsys):
    command = ["run", "gym:FrozenLake-v1", *FLAGS, "--seeds", 1, "--out", tmp_path]
    assert invoke(capsys, *command, "--steps", 100).status == 0
    edit(tmp_path / "learners/seed-0.npz", ("opening",), "x")
    status, _, err = invoke(capsys, *command, "--steps", 200, "--resume")
    assert status == 2
    assert "seed-0.npz: it has been edited or damaged: the checksum of its header is wrong" in err
