"""Whole runs on wide problems, inside `jit`, on the host, and in a loop of one's own."""

import dataclasses

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.learning.compacting import compact
from phimdp_jax.learning.seeds import run_batch
from phimdp_jax.learning.streams import LEARNING, stream_seed
from tests.toys import OnHost, Ring

EARLY = {"agent.initial_steps": 1_000, "agent.loop_steps": 1_000}
WINDOW = phi.make_agent(settings=EARLY | {"feature_map": {"name": "window", "k": 1}})
SLOW_RING = Ring(cells=64, spacing=4, turning=0.8)  # its cells come into view one by one


def same(one, other):
    names = ("start", "policy", "next_state")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


@pytest.mark.slow
def test_auto_finds_the_memory_that_a_sparse_problem_needs():
    env = Ring(cells=140, spacing=10)
    whole = {"agent.shrink": False}  # shrinking is slow on a long cycle, and has its own tests
    result = phi.run(env, preset="auto", settings=whole, seeds=1, steps=7_500, checkpoints=[7_500])
    (row,) = result.rows
    assert row["map"] == "observations"
    assert row["gain"] > 0.9  # the best is 0.95, and the best without memory is near 0.5
    assert row["sampled_reward"] == pytest.approx(row["gain"], abs=0.03)
    assert result.controllers[0].observations == env.spec.observations


@pytest.mark.slow
def test_a_log_is_fitted_on_sparse_counts():
    rng = np.random.default_rng(0)
    seen, actions = np.arange(6_000) % 149, rng.integers(2, size=6_000)
    paying = rng.integers(2, size=149)
    log = {
        "observation": [f"o{o}" for o in seen],
        "action": actions,
        "reward": 1.0 * (actions == paying[seen]),
    }
    controller = phi.fit(log, preset="paper")
    chosen = [controller.actions[controller.act(controller.reset(f"o{o}"))] for o in range(149)]
    assert chosen == [*map(str, paying)]


@pytest.mark.slow
@pytest.mark.parametrize("env", [SLOW_RING, OnHost(SLOW_RING)], ids=["jit", "host"])
def test_a_seed_is_the_same_alone_and_among_seeds_with_other_views(env):
    together = run_batch(env, WINDOW, range(4), 2_000, keep_history=True)
    early = [dataclasses.replace(result.history, length=1_000) for result in together]
    assert len({compact(WINDOW, env.spec, history)[0].spec for history in early}) > 1
    for seed in (0, 3):
        (alone,) = run_batch(env, WINDOW, [seed], 2_000, room=4, keep_history=True)
        assert alone.rows == together[seed].rows
        assert (alone.history.actions == together[seed].history.actions).all()
        assert same(alone.controller, together[seed].controller)


def test_a_problem_that_is_all_visited_is_learned_as_a_narrow_one_is(monkeypatch):
    (apart,) = run_batch(Ring(cells=30), WINDOW, [2], 3_000, keep_history=True)
    monkeypatch.setattr("phimdp_jax.learning.compacting.is_wide", lambda *_: False)
    (stacked,) = run_batch(Ring(cells=30), WINDOW, [2], 3_000, keep_history=True)
    assert (apart.history.actions == stacked.history.actions).all()
    assert apart.rows == stacked.rows


def test_a_learner_in_ones_own_loop_takes_the_steps_of_a_run_across_a_save(tmp_path):
    (result,) = run_batch(OnHost(SLOW_RING), WINDOW, [1], 3_000, keep_history=True)
    simulator, actions = SLOW_RING.open(stream_seed(1, LEARNING)), []
    learner = WINDOW.start(SLOW_RING.spec, 1, capacity=3_000)
    learner.begin(simulator.reset())
    for step in range(3_000):
        actions.append(learner.act())
        learner.observe(actions[-1], *simulator.step(actions[-1])[:3])
        if step == 1_500:
            learner.save(tmp_path / "learner")
            learner = phi.FittingLearner.load(tmp_path / "learner")
    assert actions == result.history.actions[:3_000].tolist()
    assert same(learner.controller(), result.controller)


@dataclasses.dataclass(frozen=True)
class PaysOnSight(phi.Solver):
    """Reads the dense counts by the problem's own numbers: it prefers what leads to o20."""

    def plan(self, spec, counts):
        return counts.outcomes[:, :, spec.observations.index("o20")].sum(2)


def test_a_plugin_still_gets_the_dense_counts_of_the_whole_problem():
    env, agent = Ring(cells=5, spacing=10), dataclasses.replace(WINDOW, solver=PaysOnSight())
    (result,) = run_batch(env, agent, [0], 1_000, keep_history=True)
    history = result.history
    arrived = history.actions[(history.observations == 10) & (history.next_observations == 20)]
    assert result.controller.policy[10] == np.bincount(arrived).argmax()
    assert result.controller.num_states == 50
