"""`phimdp eval` and `export`, and a run folder in place of a controller."""

import json
import runpy
import shutil
from pathlib import Path

import pytest

from tests.cli.in_process import invoke
from tests.controllers.test_usage import CUE_KEEPER

TESTS = Path(__file__).parents[1]
TIGER, RELEASED = TESTS / "fixtures" / "controller-v1.json", TESTS / "promises" / "release-0.1.0"
BRIEF = ("--seeds", 2, "--steps", 510)


def test_eval_prints_one_object_for_a_changed_environment(capsys, tmp_path):
    CUE_KEEPER.save(path := tmp_path / "c.json")
    done = invoke(capsys, "eval", path, "t-maze", "--set", "env.corridor=100", "--json", *BRIEF)
    facts = json.loads(done.out)
    assert (facts["gain"], facts["sampled_reward"]) == pytest.approx((4 / 102, 4 / 102))
    assert (done.status, facts["episode_return"], facts["states"]) == (0, None, 5)


def test_eval_samples_where_there_is_no_model(capsys, tmp_path):
    pytest.importorskip("gymnasium")
    numbered = {"actions": ["0", "1", "2"], "observations": ["0", "1", "2"], "policy": [0] * 5}
    (path := tmp_path / "c.json").write_text(json.dumps(json.loads(TIGER.read_text()) | numbered))
    lines = invoke(capsys, "eval", path, "gym:phimdp/Tiger-v0", *BRIEF).out.splitlines()
    assert lines[1:3] == ["gain            unknown", "sampled reward  -1  (95% interval -1 to -1)"]


def test_export_names_the_functions_after_the_file_and_overwrites_nothing(capsys, tmp_path):
    for language, name in (("c", "door.h"), ("python", "seed-0.py")):
        assert (
            invoke(capsys, "export", TIGER, "--to", language, "--out", tmp_path / name).status == 0
        )
    module = runpy.run_path(tmp_path / "seed-0.py")
    assert module["act"](module["reset"]("none")) == "listen"
    again = invoke(capsys, "export", TIGER, "--to", "dot", "--out", tmp_path / "door.h")
    assert again.status == 2 and "already exists" in again.err
    assert "int door_step(" in (tmp_path / "door.h").read_text()
    assert "int controller_step(" in invoke(capsys, "export", TIGER, "--to", "c").out


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED / "paper-run", tmp_path / "run")


@pytest.mark.parametrize(("gain", "states", "best"), [(2, 9, 1), (0, 1, 0), (1, 4, 1), (1, 6, 0)])
def test_a_folder_stands_for_its_best_seed_and_then_its_smallest(
    folder, capsys, gain, states, best
):
    rows = ["seed,gain,sampled_reward,states", "0,9,0,5", "0,1,0,5", f"1,{gain},0,{states}"]
    (folder / "results.csv").write_text("\n".join(rows))
    chosen, path = invoke(capsys, "show", folder), folder / "controllers" / f"seed-{best}.json"
    assert chosen.err.startswith(f"This is {path}, the best of 2 seeds")
    assert chosen.out == invoke(capsys, "show", path).out


def test_a_damaged_table_is_named(folder, capsys):
    (folder / "results.csv").write_text("seed,gain\n0,high\n")
    assert "results.csv is damaged" in invoke(capsys, "show", folder).err


def test_drawing_ends_quietly(phimdp, tmp_path):
    done = phimdp("show", TIGER, "--image", tmp_path / "c.svg", "--no-caption")
    assert done.returncode == 0 and "Traceback" not in done.stderr
    assert "A machine of" not in (tmp_path / "c.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("eval", TIGER, "t-maze"), "takes the actions 'listen'"),
        (("eval", TIGER, "tiger", "--set", "cost.beta=1"), "only env.KEY can be set"),
        (("eval", TIGER, "tiger", "--set", "env.size=1"), "unknown key 'env.size'"),
        (("eval", TIGER, "tiger", "--steps", 0), "steps must be"),
        (("eval", "missing.json", "tiger"), "missing.json"),
        (("export", TIGER, "--to", "rust"), "Choices: c, dot, python, rules"),
        (("export", TIGER, "--to", "python", "--float"), "for C only"),
        (("export", TIGER, "--to", "c", "--out", TIGER / "x.h"), "cannot write to"),
        (("show", RELEASED / "sweep"), "has no controllers/seed-K.json"),
        (("show", TIGER, "--no-caption"), "give --image"),
        (("run", "tiger", "--checkpoints", "100,30000"), "from 1 to 20,000, not 30000"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_bad_input_is_named(capsys, arguments, message):
    status, out, err = invoke(capsys, *arguments)
    assert (status, out) == (2, "") and message in err


@pytest.mark.slow
def test_a_run_folder_has_rules_and_an_edit_to_them_counts(capsys, tmp_path):
    invoke(capsys, "run", "tiger", "--seeds", 1, "--steps", 300, "--out", tmp_path)
    path = tmp_path / "controllers" / "seed-0.rules"
    assert invoke(capsys, "export", tmp_path, "--to", "rules").out == path.read_text()
    path.write_text(path.read_text() + "always listen\n")
    done = invoke(capsys, "eval", tmp_path, "tiger", "--json", *BRIEF)
    assert json.loads(done.out)["gain"] == pytest.approx(-1) and f"{path} is used" in done.err
    again = ("run", "tiger", "--seeds", 1, "--steps", 600, "--out", tmp_path, "--resume")
    assert "has been edited" in invoke(capsys, *again).err and "always" in path.read_text()


def test_messages_on_rules_quote_the_line_and_cannot_drive_the_terminal(phimdp, tmp_path):
    (tmp_path / "a.rules").write_text("actions a\ndo a\nreward > 1: do a  # \x1b[2J\n")
    done = phimdp("show", "a.rules", cwd=tmp_path)
    assert done.stderr.splitlines()[1:] == [r"    reward > 1: do a  # \x1b[2J", "    ^"]
    assert done.stderr.startswith("warning: a.rules:3:1: ") and "\x1b" not in done.stdout
    (tmp_path / "b.rules").write_text("actions a\ndo b\n")
    done = phimdp("export", "b.rules", "--to", "c", cwd=tmp_path)
    assert (done.returncode, done.stderr.splitlines()[1:]) == (2, ["    do b", "       ^"])
