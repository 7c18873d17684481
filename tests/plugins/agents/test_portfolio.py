"""The portfolio agent and the `auto` preset, from the outside."""

import dataclasses

import pytest

import phimdp_jax as phi
from phimdp_jax.learning.loop import fit_times, halves_of
from phimdp_plugins.feature_maps.context_trees import ObservationTree

SPEC = phi.Spec(("a", "b"), ("x",), (0.0, 1.0))
WITHOUT_TREES = {"agent.maps.rewards": False, "agent.maps.observations": False}
ONLY_CUES = WITHOUT_TREES | {"agent.maps.latent": False}


class NoSplits(ObservationTree):
    """A third party's map, which exact search cannot take."""

    has_splits = False


def test_fits_grow_geometrically_and_include_the_usual_checkpoints():
    times = fit_times(phi.make_agent("auto"), 1_000_000)
    assert {5_000, 10_000, 20_000, 50_000, 100_000} <= set(times)
    assert sum(times) < 4 * times[-1]


def test_a_map_that_cannot_take_the_problem_sits_out_unless_it_is_the_only_one():
    wide = dataclasses.replace(SPEC, observations=tuple(map(str, range(90))))
    maps = phi.make_agent("auto").sources(wide)
    assert maps == ("observations", "rewards", "latent", "memoryless", "fixed-action")
    with pytest.raises(phi.InputError, match="at most 80 observations"):
        phi.make_agent("auto", settings=ONLY_CUES).check(wide)
    with pytest.raises(phi.InputError, match=r"agent\.maps: should have at least one"):
        phi.make_agent("auto", settings=ONLY_CUES | {"agent.maps.cues": False})


def test_each_map_can_have_its_own_search_and_the_trees_keep_theirs():
    def searches(settings):
        agent = phi.make_agent("auto", settings={"agent.maps.mine": NoSplits(), **settings})
        return [type(agent.search_for(name, SPEC)).__name__ for name in ("mine", "rewards")]

    assert searches({}) == ["SimulatedAnnealing", "TreeMaximizing"]
    own = {"agent.searches.mine.name": "parallel-tempering"}
    assert searches(own) == ["ParallelTempering", "TreeMaximizing"]
    with pytest.raises(phi.InputError, match="no map that needs a search is named 'latent'"):
        searches({"agent.searches.latent.name": "parallel-tempering"})


def test_auto_learns_a_small_and_nearly_optimal_tiger_controller():
    result = phi.run("tiger", preset="auto", seeds=2, steps=5_000)
    for row in result.rows:
        assert row["gain"] > 0.9 * result.optimal_gain
        assert row["states"] == result.controllers[row["seed"]].num_states <= 16
    assert "The last controller came from: latent (2 seeds)." in str(result)


def test_a_cue_is_carried_down_a_long_corridor():
    settings = ONLY_CUES | {"env.corridor": 30}
    result = phi.run("t-maze", preset="auto", settings=settings, seeds=1, steps=50_000)
    assert result.rows[-1]["gain"] == pytest.approx(result.optimal_gain, rel=1e-4)
    assert result.rows[-1]["map"] == "cues"


def test_a_subclass_that_overrides_fit_is_not_run_in_the_halves_of_its_parent():
    agent = phi.make_agent("auto")

    class Overriding(type(agent)):
        def fit(self, *arguments):
            return super().fit(*arguments)

    assert halves_of(agent, SPEC) is not None
    assert halves_of(Overriding(**vars(agent)), SPEC) is None
