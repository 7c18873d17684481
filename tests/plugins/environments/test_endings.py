"""Games that are played once: where they end, and their discounted return."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import phimdp_jax as phi
from phimdp_jax.cli import app

VAULT = """
discount: 0.8
values: reward
states: left right robbed resting
actions: peek take-left take-right
observations: left right dark
start: 0.5 0.5 0 0
T: * identity
T: take-left : left 0 0 1 0
T: take-right : right 0 0 1 0
T: * : robbed 0 0 0 1
T: * : resting 0 0 1 0
O: * : * 0 0 1
O: peek : left 1 0 0
O: peek : right 0 1 0
R: peek : * : * : * -1
R: take-left : left : * : * 5
R: take-left : right : * : * -9
R: take-right : right : * : * 5
R: take-right : left : * : * -9
"""


@pytest.fixture
def vault(tmp_path):
    def write(more="", **fields):
        (path := tmp_path / "vault.pomdp").write_text(VAULT + more)
        return phi.make_environment(path, **fields)

    return write


def test_a_closed_set_with_nothing_to_win_ends_the_episode_and_is_named(vault):
    env = vault()
    assert (env.spec.episodic, env.spec.discount) == (True, 0.8)
    assert "in robbed, resting, so" in env.notes[0]
    assert set(env.model.next_state[env.model.terminated]) == {2, 3}


@pytest.mark.parametrize(
    ("more", "fields"),
    [
        ("", {"find_endings": False}),
        ("R: take-left : resting : * : * 1", {}),  # something is still to be won
        ("R: * : robbed : * : * -1", {}),  # an end would spare the agent a cost
        ("R: take-left : robbed : * : * -1 R: take-right : resting : * : * -1", {}),
        ("T: peek : resting 1 0 0 0", {}),  # there is a way out
    ],
)
def test_other_sets_end_nothing(vault, more, fields):
    env = vault(more, **fields)
    assert (env.spec.episodic, env.spec.discount, env.notes) == (False, None, ())


@pytest.mark.slow
def test_runs_eval_and_plans_give_the_exact_discounted_return(vault):
    env, best = vault(), pytest.approx(-1 + 0.8 * 5)
    run = phi.run(env, settings={"feature_map": {"name": "window", "k": 1}}, seeds=1, steps=2_000)
    assert run.rows[-1]["discounted_return"] == best and "discounted return" in str(run)
    assert phi.evaluate(env, run.controllers[0], seeds=1).discounted_return == best
    described = CliRunner().invoke(app, ["describe", env.source, "--plan", "--json"])
    assert json.loads(described.stdout)["discounted_return"] == best


def test_a_game_with_no_end_has_a_discounted_return_too(vault):
    env = vault(find_endings=False)
    tables = {"start": np.zeros(3, int), "policy": np.zeros(1, int), "rewards": None}
    labels = {"actions": env.spec.actions, "observations": env.spec.observations}
    peeking = phi.Controller(next_state=np.zeros((1, 3, 3), int), **tables, **labels)
    assert phi.evaluate(env, peeking, seeds=1).discounted_return == pytest.approx(-1 / 0.2)


def test_an_episode_is_cut_once_the_discount_leaves_a_hundredth(vault):
    (simulator := vault().open(0)).reset()
    assert [simulator.step(0)[3] for _ in range(21)] == [False] * 20 + [True]


@pytest.mark.slow
@pytest.mark.parametrize(("discount", "action"), [(0.3, "now"), (0.9, "wait")])
def test_the_discount_of_a_log_decides_whether_waiting_pays(discount, action):
    rows = [("a", "now", 1, True), ("a", "wait", 0, False), ("b", "now", 2, True)] * 30
    log = dict(zip(("obs", "action", "reward", "done"), zip(*rows, strict=True), strict=True))
    log = {name: list(cells) for name, cells in log.items()}
    settings = {"feature_map": {"name": "window", "k": 1}}
    controller = phi.fit(log, discount=discount, settings=settings)
    assert controller.actions[controller.act(controller.reset("a"))] == action
