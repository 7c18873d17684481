"""The portfolio agent and the `auto` preset."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.core.history import empty_history
from phimdp_jax.learning.loop import fit_times, turn_ends
from phimdp_plugins.agents.portfolio.aligning import stack_counts
from phimdp_plugins.agents.portfolio.choosing import _trials, choose
from tests import adapter
from tests.reference.history import Step

SPEC = phi.Spec(("a", "b"), ("x",), (0.0, 1.0))
FORGETFUL, REMEMBERING = 0, 1


def history_of(actions):
    """Only a change of action pays."""
    pairs = zip([0, *actions], actions, strict=False)
    steps = [Step(0, action, float(action != last), 0) for last, action in pairs]
    return adapter.history_of(steps, SPEC.rewards)


@jax.jit
def winner(history, judge, since, policies):
    """Between a map with one state, and one that remembers the last action."""
    windows = [adapter.stock("feature_map", "window", k=k) for k in (1, 2)]
    spaces = [window.space(SPEC, history, None, None) for window in windows]
    counts = stack_counts(SPEC, [space.counts(space.first()) for space in spaces])
    return choose(SPEC, history, counts, policies, judge, since, jax.random.key(0))


ALWAYS_A_OR_ALTERNATE = jnp.array([[0, 0], [1, 0]])
RANDOM = np.random.default_rng(0).integers(2, size=900).tolist()


def test_the_judge_exposes_a_map_that_confuses_states():
    # After steps that alternate, the forgetful map is sure that either action always pays.
    history = history_of([0, 0, 1, 1] * 5 + [0, 1] * 440)
    assert winner(history, REMEMBERING, 900, ALWAYS_A_OR_ALTERNATE) == REMEMBERING


def test_a_candidate_that_is_sure_of_more_than_the_judge_sees_wins():
    assert winner(history_of(RANDOM), FORGETFUL, 900, ALWAYS_A_OR_ALTERNATE) == REMEMBERING


@pytest.mark.parametrize("lucky", [FORGETFUL, REMEMBERING])
def test_a_turn_that_earned_more_than_any_model_expects_wins(lucky):
    turns = [RANDOM[:100], RANDOM[:100], RANDOM[:100]]
    turns[lucky] = [1, 0] * 50
    history = history_of([*RANDOM[:600], *turns[0], *turns[1], *turns[2]])
    assert winner(history, REMEMBERING, 600, jnp.zeros((2, 2), int)) == lucky


def test_fits_grow_geometrically_and_include_the_usual_checkpoints():
    times = fit_times(phi.make_agent("auto"), 1_000_000)
    assert {5_000, 10_000, 20_000, 50_000, 100_000} <= set(times)
    assert sum(times) < 4 * times[-1]


def test_a_map_that_cannot_take_the_problem_sits_out_unless_it_is_the_only_one():
    wide = dataclasses.replace(SPEC, observations=tuple(map(str, range(40))))
    phi.make_agent("auto").check(wide)
    without_trees = {"agent.maps.rewards": False, "agent.maps.observations": False}
    with pytest.raises(phi.InputError, match="at most 32 observations"):
        phi.make_agent("auto", settings=without_trees).check(wide)
    with pytest.raises(phi.InputError, match=r"agent\.maps: should have at least one"):
        phi.make_agent("auto", settings=without_trees | {"agent.maps.belief": False})


def test_auto_learns_a_small_and_nearly_optimal_tiger_controller():
    result = phi.run("tiger", preset="auto", seeds=2, steps=5_000)
    for row in result.rows:
        assert row["gain"] > 0.9 * result.optimal_gain
        assert row["states"] == result.controllers[row["seed"]].num_states <= 16


def test_a_trial_is_the_very_turn_that_the_framework_gave():
    since, length, candidates = 1_003, 2_510, 3
    turn_of_step = np.searchsorted(turn_ends(since, length, candidates + 1), range(3_000), "right")
    rewards = np.where(np.arange(3_000) < since, 99, turn_of_step).astype(np.float32)
    history = dataclasses.replace(empty_history(3_000, 2), rewards=rewards, length=length)
    assert _trials(history, since, candidates).mean.tolist() == [0, 1, 2]
