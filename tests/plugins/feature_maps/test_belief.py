"""The belief automaton."""

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from tests import adapter
from tests.reference.history import Step

SPEC = phi.Spec(("a", "b"), ("quiet", "say-a", "say-b"), (0.0, 1.0))


@jax.jit
def fit(history):
    belief = adapter.stock("feature_map", "belief", max_hidden=2)
    space = belief.space(SPEC, history, adapter.stock("cost", "dirichlet"), jax.random.key(0))
    return space.counts(space.first())


def noisy_latch(remembers, length=2_000):
    """The action that was last asked for pays more often. With no memory, none does."""
    rng = np.random.default_rng(0)
    seen = rng.choice(3, length + 1, p=[0.8, 0.1, 0.1]).tolist()
    steps, wanted = [], 0
    for t, action in enumerate(rng.integers(2, size=length).tolist()):
        wanted = seen[t] - 1 if seen[t] else wanted
        chance = 0.5 + 0.3 * remembers * (1 if action == wanted else -1)
        steps.append(Step(seen[t], action, float(rng.random() < chance), seen[t + 1]))
    return adapter.history_of(steps, SPEC.rewards)


@pytest.mark.slow
def test_it_remembers_for_longer_than_any_gap_in_the_history():
    counts = jax.device_get(fit(noisy_latch(remembers=True)))
    next_state, prior = counts.automaton.successors, counts.prior.sum(2)
    for wanted in (0, 1):
        state = counts.automaton.start[wanted + 1]
        for step in range(200):  # the wanted action pays about as often as it should
            state = next_state[state, wanted, 0, int(step % 4 > 0)]
        chances = prior[state, :, 1] / prior[state].sum(1)
        assert chances[[wanted, 1 - wanted]] == pytest.approx([0.8, 0.2], abs=0.1)


@pytest.mark.slow
def test_it_sees_no_pattern_in_noise():
    counts = jax.device_get(fit(noisy_latch(remembers=False)))
    prior = counts.prior.sum(2)[counts.visits > 50]
    assert prior[:, 1] / prior.sum(1) == pytest.approx(0.5, abs=0.1)


def test_a_key_that_has_no_effect_says_so():
    with pytest.warns(UserWarning, match="radius has no effect"):
        adapter.stock("feature_map", "belief", radius=0.2)
