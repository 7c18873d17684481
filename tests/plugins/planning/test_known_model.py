"""The yardstick: planning on an environment's true model."""

import json

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from experiments.quality.generated import Delivery, NoisyMaze
from phimdp_jax.evaluation.gain import random_gain
from phimdp_plugins.planning.tabulating import tabulate
from tests.cli.in_process import invoke
from tests.reference import pomdp as reference


@pytest.mark.parametrize(
    "source", ["tiger", "kuhn-poker", "t-maze", NoisyMaze(cells=6), Delivery(cells=4)], ids=str
)
def test_the_dense_model_is_the_same_problem(source):
    env = phi.make_environment(source)
    model, task, levels, symbols = jax.device_get(tabulate(env.spec, env.model, 8))
    model = jax.tree.map(np.float64, model)
    rng, (actions, seen) = np.random.default_rng(0), (env.spec.num_actions, len(model.starts))
    for _ in range(5):
        policy = rng.permutation(2 * actions) % actions
        edges = rng.integers(len(policy), size=(len(policy), model.transitions.shape[1], seen))
        by_level = np.take_along_axis(edges, symbols[policy][:, :, None], axis=1).swapaxes(1, 2)
        controller = phi.Controller(
            actions=env.spec.actions,
            observations=env.spec.observations,
            rewards=levels,
            start=np.zeros(seen, int),
            policy=policy,
            next_state=np.repeat(by_level.reshape(len(policy), 1, -1), actions, axis=1),
        )
        moves, rewards = reference.chain(model, policy, edges)
        moves = (moves + np.eye(len(moves))) / 2  # the same gain, and no period
        moves = np.linalg.matrix_power(moves / np.maximum(moves.sum(1, keepdims=True), 0.6), 2**16)
        gain = task.openings @ model.starts @ (moves @ rewards)[: model.starts.shape[1]]
        assert gain == pytest.approx(phi.exact_gain(env, controller), abs=1e-3)
    assert random_gain(env.model) is not None


@pytest.mark.slow
def test_describe_gives_the_best_fixed_action_and_on_request_the_planned_gain(capsys):
    facts = json.loads(invoke(capsys, "describe", "tiger", "--json").out)
    assert (facts["fixed_action"], facts["fixed_gain"]) == ("listen", pytest.approx(-1))
    assert facts["planned_gain"] is None
    facts = json.loads(invoke(capsys, "describe", "tiger", "--plan", "--json").out)
    assert facts["planned_gain"] == pytest.approx(1.083789, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["t-maze", "--set", "env.corridor=600"], "too large to plan on"),
        (["gym:CartPole-v1"], "needs the environment's model"),
    ],
)
def test_planning_is_refused_with_a_reason(capsys, arguments, reason):
    status, _, err = invoke(capsys, "describe", *arguments, "--plan")
    assert status == 2
    assert reason in err
