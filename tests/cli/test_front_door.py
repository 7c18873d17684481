"""What a newcomer meets first: the help, the hints, and a picture on a shared machine."""

import subprocess
import sys

import pytest

import phimdp_jax as phi
from phimdp_jax.runs.running import set_up
from phimdp_jax.runs.summary import summarise
from tests.cli.in_process import invoke
from tests.toys import random_controller


def test_the_help_cuts_no_summary_short_and_names_auto(capsys):
    assert "continues a stopped sweep." in " ".join(invoke(capsys, "--help").out.split())
    assert "auto learns best" in " ".join(invoke(capsys, "run", "--help").out.split())


@pytest.mark.parametrize(
    ("agent", "gain", "is_told"), [("paper", 0.4, True), ("paper", 0.9, False), ("auto", 0, False)]
)
def test_a_poor_run_of_paper_points_to_auto(agent, gain, is_told):
    row = {"env": "e", "agent": agent, "steps": 1, "gain": gain, "states": 1, "at_capacity": False}
    assert ("The preset `auto`" in summarise([row], 1.0).text()) == is_told


def test_a_setting_that_has_no_effect_is_named(capsys):
    refused = invoke(capsys, "describe", "tiger", "--set", "cost.beta=0.5")
    assert refused.status == 2 and "cost.beta: `describe` has no agent" in refused.err
    told = invoke(capsys, "describe", "gym:FrozenLake-v1", "--set=env.probe_steps=3").err
    assert "env.probe_steps has no effect" in told
    with pytest.warns(UserWarning, match="solver.episodic_gamma has no effect"):
        set_up("tiger", settings={"solver.episodic_gamma": 0.5})
    with pytest.warns(UserWarning, match="env.probe_steps has no effect"):
        settings = {"env.probe_steps": 3}
        phi.run("gym:FrozenLake-v1", preset="active-lz", settings=settings, seeds=1, steps=10)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_a_picture_is_drawn_under_a_limit_on_addresses(tmp_path):
    random_controller(0).save(tmp_path / "c.json")
    show = 'ulimit -v 4000000 && "$0" -m phimdp_jax show c.json --image c.png'
    subprocess.run(["sh", "-c", show, sys.executable], cwd=tmp_path, check=True)
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
