"""The built-in domains as Gymnasium environments."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import phimdp_plugins.gym_envs  # noqa: F401
from phimdp_jax.config import registry

SPECS = [spec for spec in gymnasium.registry.values() if spec.namespace == "phimdp"]


def test_every_built_in_model_is_registered():
    entries = registry.entry_points("env").items()
    own = {name for name, claims in entries if claims[0].module.startswith("phimdp_plugins.")}
    assert {spec.kwargs["domain"] for spec in SPECS} == own - {
        "pomdp",
        "gym",
        "gymnax",
        "water-tower",
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [spec.id for spec in SPECS])
def test_they_pass_gymnasiums_checks(name):
    check_env(gymnasium.make(name).unwrapped)


def test_random_play_on_tiger_earns_its_known_mean():
    env = gymnasium.make("phimdp_plugins.gym_envs:phimdp/Tiger-v0")
    env.reset(seed=0)
    rewards = [env.step(a)[1] for a in np.random.default_rng(0).integers(3, size=20_000)]
    assert np.mean(rewards) == pytest.approx((-1 - 45 - 45) / 3, abs=1.5)
