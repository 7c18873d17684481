"""What a plugin author tests: the contracts, and what is special about each component."""

import numpy as np
import pytest
from phimdp_example.akaike import Akaike
from phimdp_example.bandit import Bandit
from phimdp_example.best_gauge import BestGauge
from phimdp_example.count_bonus import CountBonus
from phimdp_example.hill_climbing import HillClimbing
from phimdp_example.landmarks import Landmarks
from phimdp_example.timers import Timers

import phimdp_jax as phi
from phimdp_jax.testing import check

PARTS = {
    "feature_map": Landmarks(),
    "cost": Akaike(),
    "search": HillClimbing(iterations=4),
    "solver": CountBonus(),
}


@pytest.mark.parametrize("kind", PARTS)
def test_contract(kind):
    check(PARTS[kind])


def test_the_planning_map_keeps_its_contract():
    check(Bandit())


def test_the_perception_finds_the_gauge_that_matters():
    check(BestGauge())
    rng = np.random.default_rng(0)
    gauges, actions = rng.normal(size=(999, 3)), rng.integers(2, size=999)
    log = {"observation": gauges, "action": actions, "reward": actions == (gauges[:, 1] > 0)}
    window = {"name": "window", "k": 1}
    controller = phi.fit(log, settings={"perception": BestGauge(levels=2), "feature_map": window})
    assert [controller.act(controller.reset([0, x, 0])) for x in (-0.2, 0.2)] == [0, 1]


def test_a_fair_coin_costs_a_bit_a_toss_and_one_parameter():
    tosses = np.array([[[5.0], [5.0]]])
    assert Akaike().state_terms(tosses, tosses) == pytest.approx(10 + np.log2(np.e))


def test_landmarks_carry_a_cue_down_a_corridor():
    settings = {**PARTS, "cost": "alpha-beta", "env.corridor": 6}
    result = phi.run("t-maze", settings=settings, seeds=2, steps=10_000)
    gains = [row["gain"] for row in result.rows if row["steps"] == 10_000]
    assert gains == pytest.approx([result.optimal_gain] * 2)


class Filter(phi.ModelEnvironment):
    """It pays 1 a step until it clogs, unseen, after 12. Cleaning it costs 2."""

    labels = (("run", "clean"), ("nothing",))

    def build_model(self):
        def outcomes(age, action):
            return [(1.0, 0, 0, -2.0) if action else (1.0, min(age + 1, 12), 0, float(age < 12))]

        return phi.Model.from_rules(13, 2, [(1.0, 0, 0)], outcomes)


@pytest.mark.filterwarnings("ignore:There is no exact gain")
def test_a_timer_beats_an_agent_that_cannot_count_so_far():
    check(Timers())
    settings = {"agent.proposers.timers": Timers(), "feature_map": {"name": "window", "k": 1}}
    settings["agent.initial_steps"] = 500
    for row in phi.run(Filter(), settings=settings, seeds=3, steps=80_000, checkpoints=[]).rows:
        assert row["map"] == "timers" and row["sampled_reward"] > 0.7  # a step from the best
