"""A controller that must not read the reward."""

import dataclasses

import pytest

import phimdp_jax as phi
from tests.cli.in_process import invoke


class Seesaw(phi.ModelEnvironment):
    """One of two arms pays, and now and then they swap. A lamp hints at which; the pay tells."""

    labels = (("left", "right"), ("dark", "lit"))

    def build_model(self):
        def outcomes(side, action):
            moves = [(0.95, side), (0.05, 1 - side)]
            return [
                (chance * (0.75 if lamp == new else 0.25), new, lamp, float(action == side))
                for chance, new in moves
                for lamp in (0, 1)
            ]

        return phi.Model.from_rules(2, 2, [(0.5, 0, 0), (0.5, 1, 1)], outcomes)


@pytest.mark.slow
def test_auto_remembers_the_lamp_in_place_of_the_reward():
    settings = {"agent.maps.clones": False, "agent.maps.cues": False, "agent.reads_reward": False}
    result = phi.run(Seesaw(), preset="auto", settings=settings, seeds=1, steps=5_000)
    assert result.controllers[0].rewards is None
    assert 0.8 < result.rows[-1]["gain"] < 0.9  # the lamp alone gives 0.75, and the reward 0.95


def test_what_needs_the_reward_is_refused(capsys, tmp_path):
    done = invoke(capsys, "run", "tiger", "--set", "feature_map=markov-roct", "--without-reward")
    assert done.status == 2 and "cannot do without the reward" in done.err
    (path := tmp_path / "r.rules").write_text("actions listen\nreward < 0: do listen")
    assert "your rules" in invoke(capsys, "run", "tiger", "--rules", path, "--without-reward").err


@pytest.mark.slow
def test_a_map_that_reads_it_unannounced_is_refused():
    tree = type(phi.make_agent(settings={"feature_map": "markov-roct"}).feature_map)

    @dataclasses.dataclass(frozen=True)
    class Unannounced(tree):
        def without_reward(self):
            return self

    settings = {"feature_map": Unannounced(max_depth=3), "agent.reads_reward": False}
    with pytest.raises(phi.InputError, match="but a feature map reads it"):
        phi.run(Seesaw(), settings=settings, seeds=1, steps=2_000)


@pytest.mark.slow
def test_fit_keeps_its_preset(capsys, tmp_path):
    (path := tmp_path / "log.csv").write_text("observation,action,reward\n" + "a,x,1\nb,y,0\n" * 20)
    shown = invoke(capsys, "fit", path, "--without-reward").out
    assert "Preset: auto." in shown and "and the reward" not in shown
