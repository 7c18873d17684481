"""The portfolio agent and the `auto` preset, from the outside."""

import dataclasses

import pytest

import phimdp_jax as phi
from phimdp_jax.execution.compiling import Piece
from phimdp_jax.learning.schedule import fit_times
from phimdp_jax.learning.seeds import run_batch
from phimdp_plugins.feature_maps.context_trees import ObservationTree
from tests.toys import BestOnAverage

SPEC = phi.Spec(("a", "b"), ("x",), (0.0, 1.0))
WITHOUT_TREES = {"agent.maps.rewards": False, "agent.maps.observations": False}
ONLY_CUES = WITHOUT_TREES | {"agent.maps.latent": False, "agent.maps.clones": False}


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
    assert maps == ("observations", "rewards", "clones", "latent", "memoryless", "fixed-action")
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


@pytest.mark.slow
def test_a_cue_is_carried_down_a_long_corridor():
    settings = ONLY_CUES | {"env.corridor": 30}
    result = phi.run("t-maze", preset="auto", settings=settings, seeds=1, steps=50_000)
    assert result.rows[-1]["gain"] == pytest.approx(result.optimal_gain, rel=1e-4)
    assert result.rows[-1]["map"] == "cues"


@pytest.mark.slow
def test_a_seed_is_the_same_alone_and_in_a_batch_with_another_capacity():
    env, agent = phi.make_environment("tiger"), phi.make_agent("auto")
    (alone,) = run_batch(env, agent, [1], 2_000, keep_history=True)
    among = run_batch(env, agent, [0, 1], 2_000, room=32, keep_history=True)[1]
    assert len(alone.history.actions) > len(among.history.actions) == 2_000
    assert alone.history.actions[:2_000].tolist() == among.history.actions.tolist()
    assert alone.rows == among.rows
    assert alone.trace.bits.tolist() == among.trace.bits.tolist()


def test_a_wide_model_that_is_never_used_is_never_compiled(monkeypatch):
    widths, call = set(), Piece.__call__

    def noting(piece, *arguments):  # a piece is compiled by its first call
        widths.update(x.shape[-1] for x in arguments if x.ndim == 4 and x.shape[2] == x.shape[3])
        return call(piece, *arguments)

    monkeypatch.setattr(Piece, "__call__", noting)
    phi.run("tiger", preset="auto", seeds=1, steps=20_000)
    assert 16 in widths and 64 not in widths


@pytest.mark.slow
def test_a_planning_map_from_elsewhere_is_judged_and_can_win():
    settings = ONLY_CUES | {"agent.maps.mine": BestOnAverage(), "agent.maps.cues": False}
    agent = phi.make_agent("auto", settings=settings | {"agent.judge": False})
    (result,) = run_batch(phi.make_environment("tiger"), agent, [0], 1_500)
    assert (result.rows[-1]["map"], result.rows[-1]["gain"]) == ("mine", -1)  # it listens
