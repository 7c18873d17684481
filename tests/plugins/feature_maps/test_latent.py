"""The latent-state map's inference against enumeration, and the parts that size it."""

import dataclasses

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_plugins.feature_maps.latent import inference, widths
from phimdp_plugins.feature_maps.latent.merging import merge_states
from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts, m_step
from phimdp_plugins.feature_maps.latent.splitting import split_states
from phimdp_plugins.feature_maps.latent.steps import Steps, read_steps
from phimdp_plugins.feature_maps.latent.training import Data, em_pass
from tests import adapter
from tests.pomdps import random_pomdp, single
from tests.reference import pomdp as reference
from tests.reference.history import Step


def random_steps(seed, shape, episodic):
    rng = np.random.default_rng(seed)
    action, symbol = rng.integers(2, size=(2, *shape), dtype=np.int32)
    outcome = rng.integers(3 + episodic, size=shape, dtype=np.int32)
    after_an_end = np.roll(outcome == 3, 1, axis=0)
    opening = np.where(after_an_end, rng.integers(3, size=shape, dtype=np.int32), -1)
    return Steps(action, symbol, outcome, opening, rng.normal(size=shape).astype(np.float32))


def random_counts(seed, hidden, width):
    """Of 1,000 steps for each action and state."""
    model = random_pomdp(seed, hidden)
    arrivals = model.transitions.sum((1, 2))[:, None]
    tables = (model.transitions, model.emissions * arrivals, 0 * model.starts, model.rewards)
    return ExpectedCounts(*(np.float32(1_000 * table) for table in tables)).resized(width)


@jax.jit
def infer(model, beliefs, steps, counted):
    smoothed = inference.hmm_smoother(model, beliefs, steps)
    return smoothed.filtered, inference.e_step(model, smoothed, steps, counted)


@pytest.mark.parametrize("episodic", [False, True])
def test_filtering_and_the_e_step_equal_sums_over_all_paths(episodic):
    for seed in range(4):
        model, steps = random_pomdp(seed, episodic=episodic), random_steps(seed, (4, 2), episodic)
        beliefs = np.random.default_rng(seed).dirichlet(np.ones(3), 2)
        counted = np.tile([True, False], (4, 1))
        filtered, counts = infer(single(model), single(beliefs), steps, counted)
        for lane in (1, 0):
            own = (model, beliefs[lane], np.stack(steps[:4], axis=2)[:, lane].tolist())
            np.testing.assert_allclose(filtered.last[lane], reference.filtered(*own), rtol=1e-4)
            likelihood = np.prod(np.asarray(filtered.evidence)[:, lane])
            assert likelihood == pytest.approx(reference.likelihood(*own), rel=1e-4)
        wanted = reference.expected_counts(*own, steps.reward[:, 0])
        for table, expected in zip(counts, wanted, strict=True):
            np.testing.assert_allclose(table, expected, atol=1e-5)


def test_the_m_step_tends_to_the_counts_own_shares():
    counts = jax.tree.map(lambda table: 1e4 * table, random_counts(0, 3, 3))
    model, truth = jax.jit(m_step)(counts), random_pomdp(0)
    for name in ("transitions", "emissions", "rewards"):
        np.testing.assert_allclose(getattr(model, name), getattr(truth, name), atol=1e-4)


def test_em_counts_every_step_once_and_gains_at_each_pass():
    length, steps = 777, random_steps(0, (1_000,), episodic=False)
    steps = steps._replace(outcome=np.arange(1_000, dtype=np.int32) % 3)
    counts, surprises = random_counts(1, 3, 4), []
    for _ in range(12):
        counts, surprise, _ = jax.jit(em_pass)(counts, Data(steps, np.int32(length)), False)
        surprises.append(float(surprise))
    taken = np.bincount(steps.action[:length])
    np.testing.assert_allclose(counts.visits.sum(1), taken, rtol=1e-4)
    assert counts.size == 3
    assert np.all(np.diff(surprises) < 0.5)
    assert surprises[-1] < 0.6 * surprises[0]  # the cycle is found; the rewards stay coin flips


def test_splitting_keeps_the_totals_and_merging_the_copies_undoes_it():
    counts = random_counts(0, 3, 8)
    for seed in range(6):
        split = jax.jit(split_states)(counts, 7, jax.random.key(seed))
        assert split.size == 7
        np.testing.assert_allclose(split.emissions.sum(2), counts.emissions.sum(2), rtol=1e-4)
        # Copies share their parent's mean rewards.
        means = np.asarray(split.rewards[0] / np.maximum(split.visits[0], 1e-9))
        losses = np.float32(np.abs(means[:, None] - means))
        merged = jax.jit(merge_states)(split, losses, 1e-3, 8)
        np.testing.assert_allclose(merged.emissions, counts.emissions, rtol=1e-3)
        np.testing.assert_allclose(merged.transitions, counts.transitions, atol=20)  # the blur


def test_each_action_numbers_its_own_rewards_so_that_dozens_stay_apart():
    rewards = tuple(float(value) for value in range(36))
    spec = phi.Spec(tuple("abcdef"), ("x", "y"), rewards)
    pays = np.random.default_rng(0).permutation(np.tile(np.arange(36), 5)).tolist()
    history = adapter.history_of([Step(0, pay % 6, float(pay), 0) for pay in pays], rewards)
    steps, alphabet = jax.device_get(jax.jit(read_steps, static_argnums=0)(spec, history))
    assert alphabet.rewards[steps.action, steps.symbol][: len(pays)].tolist() == pays
    assert alphabet.totals.sum() == len(pays)


def test_short_runs_and_small_models_stay_in_the_narrow_arrays():
    spec = phi.Spec(("a", "b"), ("x", "y"), (0.0, 1.0))
    history = adapter.history_of([Step(0, 0, 0.0, 0)], spec.rewards, room=10_000)
    assert widths.usable_widths(spec, history, 128) == [16]
    history = dataclasses.replace(history, actions=np.zeros(200_000))
    usable = widths.usable_widths(spec, history, 128)
    assert usable == [16, 64, 128]
    chosen = [int(widths.to_grow_in(usable, size, 200_000)) for size in (2, 10, 11, 60)]
    assert chosen == [0, 0, 1, 2]
    assert widths.to_grow_in(usable, 13, 5_000) == 0
