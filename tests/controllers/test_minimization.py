"""A minimised controller acts the same, and no smaller one does."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phimdp_jax as phi
from tests.toys import REWARDS, RandomWorld, random_controller

PERCEPTS = list(itertools.product(range(3), REWARDS))


def reached_together(one, other, starts):
    """The pairs of states that the same percepts lead to, from the pairs `starts`."""
    pairs = list(dict.fromkeys(starts))
    for a, b in pairs:
        for percept in PERCEPTS:
            after = one.step(a, one.act(a), *percept), other.step(b, other.act(b), *percept)
            if after not in pairs:
                pairs.append(after)
    return pairs


def with_twins(controller, rng):
    """Each state twice, with every move going to either copy."""
    size, doubled = controller.num_states, np.tile(controller.next_state, (2, 1, 1))
    return dataclasses.replace(
        controller,
        policy=np.tile(controller.policy, 2),
        next_state=doubled + size * rng.integers(2, size=doubled.shape),
        support=np.tile(controller.support, 2),
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(seed=st.integers(0, 10_000), states=st.integers(1, 7), reads_rewards=st.booleans())
def test_it_acts_the_same_and_is_minimal(seed, states, reads_rewards):
    original = random_controller(seed, states, REWARDS if reads_rewards else None)
    original = with_twins(original, np.random.default_rng(seed))
    small = original.minimized()
    pairs = reached_together(
        original, small, [(original.reset(o), small.reset(o)) for o in range(3)]
    )
    assert all(original.act(a) == small.act(b) for a, b in pairs)
    assert {b for _, b in pairs} == set(range(small.num_states))
    for pair in itertools.combinations(range(small.num_states), 2):
        assert any(small.act(a) != small.act(b) for a, b in reached_together(small, small, [pair]))
    assert 0 <= small.next_state.min() <= small.next_state.max() < small.num_states
    assert small.support.sum() == original.support[list({a for a, _ in pairs})].sum()
    env = RandomWorld(seed)
    assert phi.exact_gain(env, small) == pytest.approx(phi.exact_gain(env, original), abs=1e-9)


def test_rewards_that_never_matter_leave_the_percept():
    blind = random_controller(3)
    reading = dataclasses.replace(blind, rewards=REWARDS, next_state=blind.next_state.repeat(3, 2))
    assert reading.minimized().rewards is None
    np.testing.assert_array_equal(reading.minimized().next_state, blind.minimized().next_state)
