"""Estimates from a log, against values that are known in closed form."""

import numpy as np
import pytest

from phimdp_jax import Controller
from phimdp_jax.controllers.usage import replay
from phimdp_jax.evaluation.evidence import cautious_actions, margins
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.worth import estimate_worth


def reactive(*policy, actions=2):
    """The state is the last observation."""
    seen = np.arange(len(policy))
    return Controller(
        actions=tuple(map(str, range(actions))),
        observations=tuple(map(str, seen)),
        rewards=None,
        start=seen,
        policy=np.array(policy),
        next_state=np.broadcast_to(seen, (len(seen), actions, len(seen))),
    )


def logged(actions, rewards, seen=None, terminated=None, weights=None):
    """`seen` has one more item than there are steps."""
    size = len(actions)
    seen = np.zeros(size + 1, int) if seen is None else np.asarray(seen, int)
    ends = np.zeros(size, bool) if terminated is None else terminated
    first, weights = np.append(True, ends[:-1]), np.ones(size) if weights is None else weights
    steps = (seen[:-1], np.asarray(actions, int), np.float32(rewards), seen[1:], ends, first)
    return LoggedSteps(*steps, np.cumsum(first) - 1, weights)


def worth_of(controller, log):
    return estimate_worth(controller, log, lambda part: controller)


def test_replay_follows_the_controller_step_by_step():
    rng = np.random.default_rng(0)
    tables = {"start": rng.integers(5, size=3), "next_state": rng.integers(5, size=(5, 2, 6))}
    machine = vars(reactive(0, 0, 0)) | tables | {"rewards": (0, 1), "policy": np.zeros(5, int)}
    controller = Controller(**machine)
    log = logged(rng.integers(2, size=99), rng.random(99), rng.integers(3, size=100))
    log = log._replace(first=log.first | (rng.random(99) < 0.2))
    for t, found in enumerate(zip(*replay(controller, log._asdict()), strict=True)):
        if log.first[t]:
            state = controller.reset(log.observations[t])
        after = controller.step(state, log.actions[t], log.next_observations[t], log.rewards[t])
        assert found == (state, after)
        state = after


def test_the_interval_holds_a_known_gain_and_is_narrow_enough_to_tell():
    """Action 1 leads to observation 1 four times in five, and being there pays."""
    worths = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        actions = rng.integers(2, size=4000)
        seen = np.append(0, rng.random(4000) < np.where(actions, 0.8, 0.1))
        worths.append(worth_of(reactive(1, 1), logged(actions, seen[:-1], seen)))
    assert sum(worth.low <= 0.8 <= worth.high for worth in worths) >= 9
    assert np.mean([worth.estimate for worth in worths]) == pytest.approx(0.8, abs=0.04)
    assert {(worth.per, worth.verdict) for worth in worths} == {("step", 1)}


def test_a_fit_is_judged_on_steps_that_it_did_not_see():
    """All 40 actions pay 0 on average, and the luckiest seems to pay 0.3 where it was chosen."""

    def luckiest(log):
        return reactive(np.bincount(log.actions, log.rewards).argmax(), actions=40)

    worths = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        log = logged(rng.integers(40, size=2000), rng.normal(size=2000))
        worths.append(estimate_worth(luckiest(log), log, lambda x, log=log: luckiest(log.take(x))))
    assert abs(np.mean([worth.estimate for worth in worths])) < 0.12
    assert sum(worth.low < 0 < worth.high for worth in worths) >= 9


def test_an_action_that_pays_only_after_another_is_worth_nothing_alone():
    """On the controller's one state, action 1 seems to pay half the time."""
    actions = np.random.default_rng(0).integers(2, size=4000)
    worth = worth_of(reactive(1), logged(actions, actions > np.roll(actions, 1)))
    assert (worth.estimate, worth.low) == (pytest.approx(0, abs=0.01), 0)
    assert worth.verdict == -1


def test_propensities_undo_a_hidden_reason_for_the_actions():
    """Good days pay whatever is done, and the log took action 1 mostly on those."""
    rng = np.random.default_rng(0)
    good = rng.random(8000) < 0.5
    chance = np.where(good, 0.9, 0.3)
    actions = rng.random(8000) < chance
    log = logged(actions, good, terminated=np.ones(8000, bool))
    weighted = log._replace(weights=1 / np.where(actions, chance, 1 - chance))
    assert worth_of(reactive(1), log).estimate == pytest.approx(0.75, abs=0.03)
    assert worth_of(reactive(1), weighted).estimate == pytest.approx(0.5, abs=0.03)


def test_returns_are_per_episode_whether_or_not_actions_end_them():
    rng = np.random.default_rng(0)
    actions = rng.integers(2, size=6000)
    ends = rng.random(6000) < np.where(actions, 0.25, 0.75)
    varying = worth_of(reactive(1), logged(actions, np.ones(6000), terminated=ends))
    assert (varying.per, varying.logged) == ("episode", pytest.approx(2, abs=0.1))
    assert 2.5 < varying.low < 4 < varying.high < 8
    fixed = worth_of(reactive(1), logged(actions, actions, terminated=np.arange(6000) % 50 == 49))
    assert (fixed.logged, fixed.estimate) == (pytest.approx(25, abs=1), pytest.approx(50))


def test_what_the_log_cannot_support_gets_no_confident_number():
    rng = np.random.default_rng(0)
    untried = worth_of(reactive(1), logged(np.zeros(500), rng.integers(2, size=500)))
    assert untried.low < 0.01 and untried.high > 0.99 and "never took" in untried.doubts[0]
    short = worth_of(reactive(0), logged([0, 0], [3, 5]))
    assert short[:5] == ("step", 4, None, 3, 5)
    actions = rng.integers(2, size=500)
    endless = worth_of(reactive(0), logged(actions, -np.ones(500), terminated=actions == 1))
    assert endless[2:5] == (None,) * 3 and "ends its episodes" in endless.doubts[0]


def test_a_lead_is_the_usual_z_score_when_nothing_follows_from_the_action():
    rng = np.random.default_rng(0)
    actions = rng.integers(3, size=3000)
    rewards = rng.normal(np.array([0.3, 0, 0.1])[actions])
    best, second = rewards[actions == 0], rewards[actions == 2]
    z = (best.mean() - second.mean()) / np.sqrt(best.var() / len(best) + second.var() / len(second))
    found = margins(reactive(0, actions=3), logged(actions, rewards))
    assert (found.rivals[0], found.scores[0]) == (2, pytest.approx(z, rel=0.03))


def test_two_clicks_against_one_show_nothing():
    rewards = np.isin(np.arange(300), [0, 3, 1])
    assert not margins(reactive(0, actions=3), logged(np.arange(300) % 3, rewards)).is_shown[0]


def test_a_lead_counts_later_rewards_and_their_noise():
    """The action picks the next observation, and only that decides the next reward."""

    def lead(seed, effect):
        rng = np.random.default_rng(seed)
        seen = rng.integers(2, size=801)
        log = logged(seen[1:], rng.normal(effect * seen[:-1]), seen)
        return margins(reactive(1, 1), log).scores[0]

    assert lead(0, effect=1) > 3
    assert np.std([lead(seed, effect=0) for seed in range(100)]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("share", "effect", "expected"), [(0.1, 0, 0), (0.1, 1, 1), (0.49, 0, 1)], ids=str
)
def test_a_habit_is_kept_unless_another_action_is_shown_better(share, effect, expected):
    actions = np.arange(1000) < 1000 * share
    log = logged(actions, np.arange(1000) % 2 + effect * actions)
    assert cautious_actions(reactive(1), log, np.bincount(actions)[None]) == [expected]
