"""docs/rules.md leads from a simulator in the current folder to a compiled program with a guard."""

import sys
from pathlib import Path

import pytest

from tests.cli.test_example import follow
from tests.controllers.test_exports import COMPILER
from tests.docs.test_docs import ROOT, blocks

PAGE = ROOT / "docs" / "rules.md"
SIMULATOR = """
import gymnasium

gymnasium.register("Thermostat-v0", "experiments.plants:Thermostat", max_episode_steps=288)
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The .* are taken to be")
@pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
def test_the_way_to_a_c_program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*filter(None, sys.path)])
    monkeypatch.delitem(sys.modules, "thermostat", raising=False)
    Path("thermostat.py").write_text(SIMULATOR)
    Path("guard.rules").write_text(blocks(PAGE, "rules")[1])
    Path("main.c").write_text(blocks(PAGE, "c")[0])
    lines = "".join(blocks(PAGE, "console")[:2]).replace("$ ", "").splitlines()
    assert follow(capsys, lines).split() == ["on", "off"]
    assert "never on if temp >= 24 or missing(temp)" in Path("heat.rules").read_text()
