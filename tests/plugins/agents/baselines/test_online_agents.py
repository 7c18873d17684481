"""What all three baselines must do."""

import sys
from itertools import islice

import numba
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax import testing
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.online import run_online
from phimdp_plugins.agents.baseline.compiled import kernel
from phimdp_plugins.agents.baseline.rewards import RewardLevels

PRESETS = ("u-tree", "active-lz", "mc-aixi-ctw")
TIGER = phi.make_environment("tiger")


def small(preset):
    search = {"depth": 8, "horizon": 3, "simulations": 40, "evaluation_simulations": 100}
    fields = search if preset == "mc-aixi-ctw" else {}
    return phi.make_agent(preset, settings={f"agent.{k}": v for k, v in fields.items()})


def rewards(learner, simulator, steps):
    return [reward for reward, _ in islice(play(learner, simulator), steps)]


class Patience:
    """Stopping pays 0.5 at once; going on costs 0.25, and then stopping pays 2."""

    spec = phi.Spec(("stop", "go"), ("first", "second"), episodic=True)

    def reset(self):
        self.place = 0
        return 0

    def step(self, action):
        if action == 0:
            return 0, (0.5, 2.0)[self.place], True, False
        truncated, self.place = self.place == 1, 1
        return 1, -0.25 - 3 * truncated, False, truncated


class Noise:
    def __init__(self, spec):
        self.spec, self.rng = spec, np.random.default_rng(0)

    def reset(self):
        return int(self.rng.integers(self.spec.num_observations))

    def step(self, action):
        assert action in range(self.spec.num_actions)
        reward = self.rng.choice(self.spec.rewards) if self.spec.rewards else self.rng.normal()
        return self.reset(), float(reward), self.spec.episodic and self.rng.random() < 0.2, False


@pytest.mark.parametrize("preset", PRESETS)
def test_the_plugin_contract_holds(preset):
    testing.check(small(preset))


@pytest.mark.parametrize("preset", PRESETS)
def test_an_episodic_task_with_unlisted_rewards_is_solved(preset):
    learner = small(preset).start(Patience.spec, 0)
    rewards(learner, Patience(), 1_500)
    assert rewards(learner.frozen(), Patience(), 20) == [-0.25, 2.0] * 10


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("actions", "observations", "listed", "episodic"),
    [(1, 1, (0,), False), (256, 16_384, None, True), (3, 5, tuple(range(100)), False)],
)
def test_extreme_alphabets_give_legal_actions(preset, actions, observations, listed, episodic):
    labels = (tuple(map(str, range(size))) for size in (actions, observations))
    spec = phi.Spec(*labels, rewards=listed, episodic=episodic)
    learner = small(preset).start(spec, 0)
    for player in (learner.frozen(), learner, learner.frozen()):
        assert len(rewards(player, Noise(spec), 250)) == 250


@pytest.mark.parametrize("preset", PRESETS)
def test_a_frozen_copy_and_its_learner_leave_each_other_alone(preset):
    def lives(interleaved):
        learner = small(preset).start(TIGER.spec, 0)
        living = play(learner, TIGER.open(0))
        list(islice(living, 1_000))
        frozen, size = learner.frozen(), learner.num_states
        if interleaved:
            evaluated, lived = rewards(frozen, TIGER.open(1), 300), list(islice(living, 1_000))
        else:
            lived, evaluated = list(islice(living, 1_000)), rewards(frozen, TIGER.open(1), 300)
        assert frozen.num_states == size
        return lived, evaluated, learner.num_states

    assert lives(True) == lives(False)


@pytest.mark.parametrize("preset", PRESETS)
def test_checkpoints_do_not_change_a_run(preset):
    def last_row(checkpoints):
        agent, idle = small(preset), lambda steps: None
        return run_online(TIGER, agent, 3, 900, idle, 200, evaluate_at=checkpoints).rows[-1]

    assert last_row([300, 900]) == last_row([900])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "steps", "target"),
    [("u-tree", 50_000, -1.5), ("active-lz", 50_000, -25), ("mc-aixi-ctw", 10_000, -0.5)],
)
def test_presets_learn_tiger(preset, steps, target):
    run = run_online(TIGER, phi.make_agent(preset), 0, steps, lambda _: None, evaluate_at=[steps])
    assert run.rows[-1]["sampled_reward"] >= target


@pytest.mark.parametrize("preset", PRESETS)
def test_without_numba_the_extra_is_named(preset, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(phi.InputError, match=r"install .\.\[baselines\]"):
        phi.run("tiger", preset=preset, seeds=1, steps=10)


def test_without_numba_the_agents_are_still_listed(phimdp, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('not installed')")
    listed = phimdp("list", env={"PYTHONPATH": str(tmp_path)})
    assert listed.returncode == 0
    assert all(words in listed.stdout for words in ("Kolmogorov", "Lempel-Ziv", "ρUCT"))


def test_a_kernel_compiles_where_nothing_can_be_cached():
    sourceless = eval("lambda x: x + 1")
    with pytest.raises(RuntimeError, match="no locator"):  # as when no folder is writable
        numba.njit(cache=True)(sourceless)
    assert kernel(sourceless)(1) == 2


def test_rewards_past_the_last_level_join_the_nearest():
    levels = RewardLevels(phi.Spec(("a",), ("x",)), 2)
    assert [levels.add(reward) for reward in (10.0, 0.0, 8.0, 0.0, 3.0)] == [0, 1, 0, 1, 1]
    assert levels.values.tolist() == [9.0, 1.0]
