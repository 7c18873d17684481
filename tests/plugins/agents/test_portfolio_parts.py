"""How the portfolio explores, keeps score of trials, and chooses."""

import dataclasses
import itertools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.core.history import history_for
from phimdp_jax.learning.schedule import turn_ends
from phimdp_plugins.agents.portfolio.baselines import best_reactive
from phimdp_plugins.agents.portfolio.bursts import burst_script
from phimdp_plugins.agents.portfolio.candidates import Candidates, Pool
from phimdp_plugins.agents.portfolio.choosing import choose, no_standing
from phimdp_plugins.agents.portfolio.imagining import draws_for, imagination
from phimdp_plugins.agents.portfolio.trials import Record, trial_records
from tests import adapter
from tests.reference.history import Step

SPEC = phi.Spec(("a", "b"), ("x",), (0.0, 1.0))
HISTORY = adapter.history_of([Step(0, 0, float(t % 2), 0) for t in range(5_000)], SPEC.rewards)
INCUMBENT, RUNNER_UP, NEWCOMER, OTHER, FIXED = 0, 1, 3, 4, 5  # three on trial, and three sources


def chosen(judged, earned=(0.5, 0.3, 0.3), claims=None, sizes=(9, 9, 9, 9, 9, 1), last=None):
    """After trials of 2,000 steps, each of which paid 0 or 1."""
    earned, judged = np.float32(earned), np.float32(judged)
    latest = Record(2_000 * earned, np.float32([2_000] * 3), 2_000 * earned * (1 - earned))
    claims = judged[3:] if claims is None else np.float32(claims)
    standing = last or no_standing(3, 3)
    picks, standing, _ = jax.jit(choose)(HISTORY, standing, latest, judged, claims, np.int32(sizes))
    return picks.tolist(), standing


def test_the_incumbent_stays_until_another_is_better():
    assert chosen([0.5, 0.3, 0.3, 0.5, 0.2, 0.1])[0][0] == INCUMBENT
    picks, _ = chosen([0.5, 0.3, 0.3, 0.6, 0.2, 0.1])
    assert picks[0] == NEWCOMER
    assert INCUMBENT in picks  # in case the newcomer fails


def test_trials_overrule_the_judge_both_ways():
    judged = [0.9, 0.0, 0.0, 0.4, 0.2, 0.1]
    assert chosen(judged, earned=(0.1, 0.1, 0.1))[0][0] == NEWCOMER
    assert chosen(judged, earned=(0.1, 0.7, 0.1))[0][0] == RUNNER_UP


def test_the_fixed_action_wins_if_nothing_beats_it():
    assert chosen([0.3, 0.3, 0.3, 0.2, 0.2, 0.35], earned=(0.3, 0.3, 0.3))[0][0] == FIXED


def test_of_two_equals_the_smaller_wins():
    judged = [0.5, 0.3, 0.3, 0.5, 0.2, 0.1]
    assert chosen(judged, sizes=(30, 9, 9, 4, 9, 1))[0][0] == NEWCOMER


def test_a_claim_that_the_judge_cannot_see_gets_a_trial_and_is_doubted_if_it_fails():
    judged, claims = [0.5, 0.3, 0.3, 0.4, 0.2, 0.1], [0.4, 0.9, 0.1]
    picks, standing = chosen(judged, claims=claims)
    assert picks[:2] == [INCUMBENT, OTHER]
    picks, standing = chosen(judged, earned=(0.5, 0.2, 0.3), claims=claims, last=standing)
    assert standing.doubt[OTHER - 3] == pytest.approx(0.7, abs=0.02)
    assert picks[:2] == [INCUMBENT, NEWCOMER]


def test_a_trial_is_the_very_turn_that_the_framework_gave():
    since, length, turns = 1_003, 2_510, 8
    turn_of_step = np.searchsorted(turn_ends(since, length, turns), range(3_000), "right")
    rewards = np.where(np.arange(3_000) < since, 99, turn_of_step).astype(np.float32)
    history = dataclasses.replace(history_for(SPEC, 3_000, 2), rewards=rewards, length=length)
    record = jax.jit(trial_records, static_argnums=(0, 3, 4))(SPEC, history, since, turns, 3)
    assert (record.reward / record.samples).tolist() == [0, 1, 2]
    assert record.samples.sum() == turn_ends(since, length, turns)[2] - since


def test_a_short_trial_with_no_reward_does_not_rule_out_a_rare_one():
    low, high = Record(*np.float32([0, 100, 0])).bounds(HISTORY, 2)
    assert (low, high) == (0, pytest.approx(4 / 100))  # Wilson's z² / (n + z²), nearly


def test_bursts_now_and_then_cross_a_long_corridor_and_leave_most_steps_alone():
    keys = jax.random.split(jax.random.key(0), 20)
    scripts = np.asarray(jax.jit(jax.vmap(lambda key: burst_script(4, 0.1, key)))(keys))
    runs = [(action, len(list(run))) for action, run in itertools.groupby(scripts.ravel())]
    assert {action for action, length in runs if length >= 50} == {-1, 0, 1, 2, 3}
    assert 0.5 < np.mean(scripts < 0) < 0.8


def test_the_best_memoryless_policy_and_fixed_action_are_found():
    spec = phi.Spec(("a", "b", "c"), ("w", "x", "y", "z"))
    pay = jnp.array([[0, 1, 5], [2, 0, 1], [0, 3, 1], [1, 0, 0]], jnp.float32)
    guesses = jnp.zeros((1, 4), jnp.int32)
    search = jax.jit(
        lambda guess, key: best_reactive(spec, lambda p: pay[jnp.arange(4), p].sum(), guess, key)
    )
    memoryless, fixed = search(guesses, jax.random.key(0))
    assert (fixed.actions.tolist(), fixed.value) == ([2, 2, 2, 2], 7)
    memoryless, _ = search(memoryless.actions[None], jax.random.key(1))
    assert (memoryless.actions.tolist(), memoryless.value) == ([2, 0, 1, 0], 11)


def test_playing_in_a_better_model_exposes_a_map_that_confuses_states():
    # Only a change of action pays, so a map with one state thinks that either nearly always does.
    actions = [0, 0, 1, 1] * 5 + [0, 1] * 440
    pairs = zip([0, *actions], actions, strict=False)
    steps = [Step(0, action, float(action != last), 0) for last, action in pairs]

    @jax.jit
    def values(history):
        windows = (adapter.stock("feature_map", "window", k=k) for k in (1, 2))
        spaces = [window.space(SPEC, history, None, None) for window in windows]
        forgetful, remembering = (space.counts(space.first()) for space in spaces)
        always_a = (forgetful.automaton, jnp.array([0]))
        own, judge = (
            imagination(SPEC, c, draws_for(SPEC, history, jax.random.key(0)))
            for c in (forgetful, remembering)
        )
        return own(*always_a), judge(*always_a), judge(remembering.automaton, jnp.array([1, 0]))

    found = values(adapter.history_of(steps, SPEC.rewards))
    np.testing.assert_allclose(found, [0.99, 0, 1], atol=0.02)


@pytest.mark.parametrize(
    ("judge", "doubted", "expected"),
    [(0, 0.2, (OTHER, 1)), (0, 0.85, (NEWCOMER, 0)), (1, 0.2, (NEWCOMER, 0))],
)
def test_a_latent_model_overrules_a_tree_only_where_it_objects_more(judge, doubted, expected):
    """The tree's controller leads by 0.1 for the judge. The latent model claims 0.9 for its own."""
    latent = types.SimpleNamespace(value=lambda *_: jnp.float32(doubted))
    candidates = object.__new__(Candidates)
    vars(candidates).update(_planning=[(latent, None)], _counted=1, _spec=SPEC)
    merit = jnp.array([0, 0, 0, 1, 0.9, 0])
    pool = Pool((jnp.zeros(6), jnp.zeros(6)), merit, claims=jnp.array([1, 0.9, 0]))
    found = candidates.second_opinion(pool, jnp.ones(2).at[judge].set(0), NEWCOMER, 0, merit)
    assert tuple(map(int, found)) == expected


@pytest.mark.slow
def test_an_action_is_not_believed_to_pay_where_it_has_always_been_masked():
    # Action 1 pays, but is allowed only after observation 1, which is one step in ten.
    spec = phi.Spec(("a", "b"), ("x", "y"), (0.0, 1.0), masked=True)
    seen = [int(time % 10 == 0) for time in range(1_001)]
    steps = [Step(o, o, float(o), after) for o, after in itertools.pairwise(seen)]
    history = adapter.history_of(steps, spec.rewards)
    masks = jnp.stack([history.observations == 0, history.observations == 1], axis=1)
    history = dataclasses.replace(history, masks=masks)
    counts = phi.count(spec, adapter.stock("feature_map", "window", k=1).automaton(spec), history)
    value = imagination(spec, counts, draws_for(spec, history, jax.random.key(0)))
    assert float(value(counts.automaton, jnp.array([1, 1]))) < 0.25
