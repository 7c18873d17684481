"""docs/sensors.md leads from a simulator to a compiled program that acts well."""

import shlex
import subprocess

import pytest

from tests.cli.in_process import invoke
from tests.controllers.test_exports import COMPILER
from tests.docs.test_docs import ROOT, blocks

PAGE = ROOT / "docs" / "sensors.md"


@pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
def test_the_way_to_a_c_program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "pump.py").write_text(blocks(PAGE, "python")[0])
    (tmp_path / "main.c").write_text(blocks(PAGE, "c")[0])
    (tmp_path / "readings.txt").write_text("30 1.0 230\n" * 5 + "30 2.6 230\n" * 3)
    learning, compiling, _ = (block.replace("$ ", "") for block in blocks(PAGE, "console"))
    finished = [invoke(capsys, *shlex.split(line)[1:]) for line in learning.splitlines()]
    assert [each.status for each in finished] == [0, 0, 0]
    assert "It reads vibration" in finished[1].out
    script = compiling.replace("cc", shlex.quote(COMPILER), 1)
    actions = subprocess.run(script, shell=True, capture_output=True, text=True).stdout.split()
    assert actions[:5] == ["0"] * 5 and "1" in actions[5:]


def test_the_loop_of_ones_own():
    exec(blocks(PAGE, "python")[1], {})
