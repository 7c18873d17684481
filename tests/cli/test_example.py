"""The worked example, as `phimdp example` writes it and as the README shows it."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

import phimdp_jax as phi
from tests.cli.in_process import invoke
from tests.controllers.test_exports import COMPILER
from tests.docs.test_docs import ROOT, blocks


def follow(capsys, lines):
    """What the last of these shell lines prints. Those of `phimdp` run in this process."""
    for line in lines:
        if line.startswith("phimdp "):
            finished = invoke(capsys, *shlex.split(line)[1:])
            assert finished.status == 0, finished.err
        else:
            line = re.sub(r"^cc\b", lambda _: shlex.quote(COMPILER), line)
            printed = subprocess.check_output(line, shell=True, text=True)
    return printed


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    assert invoke(capsys, "example", tmp_path / "tower").status == 0
    monkeypatch.chdir(tmp_path / "tower")
    lines = Path("run.sh").read_text().splitlines()
    return [line for line in lines if line and not line.startswith(("#", "set "))]


def test_the_readme_shows_its_script(script):
    shown = blocks(ROOT / "README.md", "console")[-1].replace("$ ", "").splitlines()
    assert shown == ["phimdp example tower && cd tower", *script]


def test_an_existing_folder_is_left_alone(tmp_path, capsys):
    (tmp_path / "main.c").write_text("mine")
    finished = invoke(capsys, "example", tmp_path)
    assert finished.status == 2 and "exists already" in finished.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
@pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
def test_it_leads_from_the_log_to_a_cheaper_guarded_program(script, capsys):
    printed = follow(capsys, script)
    assert printed == "level 50: off\nlevel 1: on\nlevel 20: on\nlevel nan: off\n"
    fitted, tuned = map(phi.Controller.load, ("pump.rules", "tuned/controllers/seed-0.rules"))
    assert sorted(phi.JaxController(fitted).numbers) == pytest.approx([60, 90], abs=0.2)
    assert "never on if level > 95 or missing(level)" in str(tuned)
    assert "tried in" in str(fitted) and "tried in" not in str(tuned)
    before, after = (
        phi.evaluate("water-tower", x, seeds=2).episode_return for x in (fitted, tuned)
    )
    assert after > before / 2  # both are costs
