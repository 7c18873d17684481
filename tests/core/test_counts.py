"""Reward levels and reward sums. The trees' tests compare the counts themselves."""

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.core.history import with_reward_levels
from tests import adapter
from tests.reference.history import Step

SPEC = phi.Spec(("a", "b"), ("x", "y"))  # its rewards have to be discovered
LAST_OBSERVATION = phi.Automaton(
    start=np.arange(2), next_state=np.tile(np.arange(2), (2, 2, 1)), num_states=np.int32(2)
)


@jax.jit
def count(history):
    return phi.count(SPEC, LAST_OBSERVATION, with_reward_levels(SPEC, history))


def counted(rewards):
    """Four reward levels, and room for 3,000 steps."""
    rng = np.random.default_rng(0)
    seen, actions = rng.integers(2, size=(2, len(rewards) + 1)).tolist()
    steps = [Step(seen[t], actions[t], r, seen[t + 1], first=t == 0) for t, r in enumerate(rewards)]
    return steps, jax.device_get(count(adapter.history_of(steps, [0] * 4, room=3_000)))


@pytest.mark.parametrize("length", [1, 999, 1_000, 1_001, 3_000])
def test_mean_rewards_are_exact_although_rewards_are_binned(length):
    steps, counts = counted(np.random.default_rng(1).exponential(5, length).tolist())
    visits, sums = np.zeros((2, 2)), np.zeros((2, 2))
    for step in steps:
        visits[step.observation, step.action] += 1
        sums[step.observation, step.action] += step.reward
    np.testing.assert_array_equal(counts.visits, visits)
    np.testing.assert_allclose(counts.reward_sums, sums, rtol=1e-5)
    assert counts.max_reward == pytest.approx(max(step.reward for step in steps))


def test_few_rewards_are_their_own_levels():
    _, counts = counted([-3.0, -0.5, -3.0, -3.0, -7.0])
    assert counts.reward_levels.tolist() == [-7, -3, -0.5, 0]
    assert counts.outcomes.sum((0, 1, 2)).tolist() == [1, 3, 1, 0]
    assert counts.max_reward == -0.5


def test_many_rewards_go_to_the_nearest_of_evenly_ranked_levels():
    _, counts = counted(list(map(float, range(10))))
    assert counts.reward_levels.tolist() == [0, 3, 6, 9]
    assert counts.outcomes.sum((0, 1, 2)).tolist() == [2, 3, 3, 2]
