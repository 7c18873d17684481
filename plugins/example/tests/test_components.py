"""What a plugin author tests: the contracts, and what is special about each component."""

import numpy as np
import pytest
from phimdp_example.akaike import Akaike
from phimdp_example.best_gauge import BestGauge
from phimdp_example.count_bonus import CountBonus
from phimdp_example.hill_climbing import HillClimbing
from phimdp_example.landmarks import Landmarks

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
