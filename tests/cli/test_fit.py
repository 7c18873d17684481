"""The manual's example of `fit`, from its raw table to the stored figures."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.cli.in_process import invoke

PAGE = Path(__file__).parents[2] / "docs" / "logs.md"


def shop_return(discount_if_idle):
    """The exact return of a new customer, who gets letters while active."""
    back, cost = (0.7, 6) if discount_if_idle else (0.1, 1)
    moves = np.array([[0.7, 0.3], [back, 1 - back]])
    return np.linalg.solve(np.eye(2) - 0.9 * moves, [14 - 1, 2 - cost])[0]


@pytest.mark.slow
def test_the_example_in_the_manual(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
    command, shown = re.search(r"\$ phimdp (fit shop.*?)\n(.*?)```", text, re.DOTALL).groups()
    done = invoke(capsys, *shlex.split(command), "--json", "--out", "out")
    assert done.status == 0
    assert [line for line in shown.splitlines() if line not in done.err.splitlines()] == []

    worth, stored = json.loads(done.out), json.loads(Path("out/worth.json").read_text())
    assert worth["per"] == "episode"
    assert worth["logged"] < worth["low"] < shop_return(True) < worth["high"]
    assert shop_return(False) < worth["low"]
    assert stored.items() >= (worth | {"format": "phimdp-worth", "version": 1}).items()
    assert [rule["rival"] for rule in stored["rules"]] == ["discount", "letter"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--skip-incomplete"),
        (["--skip-incomplete"], "--unordered"),
        (["--missed", "NA", "--split-episodes"], "needs an episode column"),
        (["--bins", "-2"], "bins must be"),
    ],
)
def test_refusals_name_the_way_on(capsys, tmp_path, flags, message):
    (tmp_path / "log").write_text("obs,action,reward,next_obs\nx,a,1,x\ny,a,1,y\ny,NA,NA,y")
    done = invoke(capsys, "fit", tmp_path / "log", *flags)
    assert (done.status, message in done.err) == (2, True)


def test_the_operators_log_in_the_manual(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], {})
    command, shown = re.search(r"\$ phimdp (fit tank.*?)\n(.*?)```", text, re.DOTALL).groups()
    assert shown in invoke(capsys, *shlex.split(command)).out
