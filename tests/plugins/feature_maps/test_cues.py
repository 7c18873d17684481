"""The map that remembers the last cue."""

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_plugins.feature_maps.cues import Cues
from tests import adapter
from tests.reference.history import Step
from tests.reference.trees import Alphabet

LAST_CUE = adapter.stock("feature_map", "last-cue", max_cues=3)


def test_a_state_is_the_observation_and_the_last_cue_of_the_episode():
    alphabet = Alphabet(2, 5, (0.0, 1.0), episodic=True)
    spec, steps = adapter.spec_of(alphabet), adapter.random_steps(alphabet, 400, seed=0)
    history = jax.device_put(adapter.history_of(steps, spec.rewards))
    replay = jax.jit(
        lambda cues: (
            LAST_CUE.space(spec, history, None, jax.random.key(0))
            .automaton(cues)
            .replay(history)[0]
        )
    )
    for seed in range(8):
        chosen, first_only = np.random.default_rng(seed).permutation(5) < seed % 4, seed >= 4
        memories, cue = [], None
        for step in steps:
            cue = None if step.first else cue
            if chosen[step.observation] and (step.first or not first_only):
                cue = step.observation
            memories.append((cue, step.observation))
        states = np.asarray(replay(Cues(chosen, np.array(first_only))))[: len(steps)].tolist()
        assert (
            len(set(zip(states, memories, strict=True))) == len(set(states)) == len(set(memories))
        )


def test_the_search_finds_a_cue_that_lies_further_back_than_any_tree_reaches():
    spec = phi.Spec(("l", "r"), ("l", "r", "dim", "bright", "fork"), (0.0, 1.0))
    rng, seen = np.random.default_rng(0), []
    for cue in rng.integers(2, size=60).tolist():
        seen += [(sight, cue) for sight in (cue, *rng.integers(2, 4, size=150).tolist(), 4)]
    actions = rng.integers(2, size=len(seen)).tolist()
    steps = [
        Step(sight, action, float(sight == 4 and action == cue), following)
        for (sight, cue), (following, _), action in zip(seen, seen[1:], actions, strict=False)
    ]
    find = jax.jit(
        lambda history: phi.find_map(spec, history, LAST_CUE, None, None, jax.random.key(0))
    )
    counts = jax.device_get(find(adapter.history_of(steps, spec.rewards)).counts)
    paid = counts.reward_sums / np.maximum(counts.visits, 1)
    assert np.sort(paid[paid > 0]).tolist() == [1, 1]


def test_too_many_observations_are_refused():
    with pytest.raises(phi.InputError, match="at most 80 observations, not 81"):
        LAST_CUE.check(phi.Spec(("a", "b"), tuple(map(str, range(81)))))
