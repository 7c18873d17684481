import numpy as np
import pytest
from scipy import stats

import phimdp_jax as phi
from phimdp_plugins.agents.u_tree import UTree
from phimdp_plugins.agents.u_tree.fringe import ks_scores
from phimdp_plugins.agents.u_tree.planning import plan
from phimdp_plugins.agents.u_tree.tree import ROOT

SPEC = phi.Spec(("a", "b"), ("x", "y"))
NOW, ONE_BACK, TWO_BACK = 0, 2, 4  # the features that are observations


def live(reward, seed, steps=3_000, **fields):
    """Random observations, with a `reward(observations so far, action, rng)`."""
    rng, seen = np.random.default_rng(seed), [0, 0, 0]
    learner = UTree(**fields).start(SPEC, seed)
    learner.begin(0)
    for observation in rng.integers(2, size=steps).tolist():
        action = learner.act()
        learner.observe(action, observation, float(reward(seen, action, rng)), False)
        seen.append(observation)
    return learner


@pytest.mark.parametrize("seed", range(10))
def test_scores_match_scipy(seed):
    rng = np.random.default_rng(seed)
    ranks = np.sort(rng.integers(3 if seed % 2 else 1_000, size=60)).astype(float)
    cells = rng.integers(3, size=60)
    scores = ks_scores(cells, 4, ranks)
    for cell in range(3):
        inside, outside = ranks[cells == cell], ranks[cells != cell]
        distance = stats.ks_2samp(inside, outside, method="asymp").statistic
        assert scores[cell] == pytest.approx(distance**2 * len(inside) * len(outside) / 60)
    assert scores[3] == 0


@pytest.mark.parametrize("seed", range(3))
def test_an_aliased_task_gets_the_one_split_that_it_needs(seed):
    learner = live(lambda seen, action, rng: action == seen[-3], seed, discount=0.0)
    assert learner.tree.feature == {ROOT: TWO_BACK}


@pytest.mark.parametrize("seed", range(3))
def test_the_aliased_task_is_solved_with_default_settings(seed):
    learner = live(lambda seen, action, rng: action == seen[-3], seed).frozen()
    seen = np.random.default_rng(seed).integers(2, size=60).tolist()
    for time, observation in enumerate(seen):
        learner.observe(learner.act(), observation, 0.0, False)
        assert time < 6 or learner.act() == seen[time - 2]


def test_a_parity_needs_a_fringe_of_two():
    def parity(seen, action, rng):
        return action == seen[-1] ^ seen[-2]

    assert live(parity, 0, fringe_depth=1).num_states == 1
    assert set(live(parity, 0, discount=0.0).tree.feature.values()) == {NOW, ONE_BACK}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", ["normal", "poisson"])
def test_noise_gets_no_split(seed, noise):
    assert live(lambda seen, action, rng: action + getattr(rng, noise)(), seed).num_states == 1


@pytest.mark.parametrize("seed", range(3))
def test_planning_solves_the_bellman_equation(seed):
    rng = np.random.default_rng(seed)
    states, actions, after = rng.integers([5, 2, 5], size=(400, 3)).T
    rewards, utility = rng.normal(size=400), np.zeros(5)
    values = plan(
        states, actions, rewards, after, utility, num_actions=3, discount=0.8, tolerance=1e-12
    )
    assert np.isnan(values[:, 2]).all()
    returns = rewards + 0.8 * values[:, :2].max(axis=1)[after]
    for state, action in np.ndindex(5, 2):
        expected = returns[(states == state) & (actions == action)].mean()
        assert values[state, action] == pytest.approx(expected)


def test_a_tree_past_its_limit_stops_the_run():
    with pytest.raises(phi.InputError, match=r"agent\.max_states"):
        live(lambda seen, action, rng: seen[-1], 0, max_states=1)
