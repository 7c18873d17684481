"""A fitting agent in a hand-written loop, against the same agent in `run`."""

import copy
import dataclasses
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.learning import snapshots
from phimdp_jax.learning.seeds import run_batch
from phimdp_jax.learning.state import STEP_FIELDS
from phimdp_jax.learning.streams import LEARNING, stream_seed
from phimdp_plugins.solvers.avi_q_learning import AviQLearning, QTable
from tests.learning.test_gathering import OnHost
from tests.toys import REWARDS, RandomWorld, random_controller

MACHINES = [random_controller(seed, rewards=REWARDS) for seed in range(2)]
ENV, SEED, STEPS = OnHost(RandomWorld(branches=3, ending=0.05)), 3, 1_000
SCRIPT = np.int32([-1, -1, 1, -1, -1, -1, 0])


@dataclasses.dataclass(frozen=True, kw_only=True)
class TwoMachines(phi.FittingAgent):
    """Quick to compile, yet it has turns, steering, and a memory on which everything depends."""

    def fit_times(self, steps):
        return list(range(self.initial_steps, steps, 300))

    def capacity(self, spec):
        return 5

    def first_memory(self, spec, history):
        return jnp.int32(0)

    def fit(self, spec, history, fits, key):
        def machine(index):
            start, moves = (
                jnp.array([getattr(m, n) for m in MACHINES]) for n in ("start", "next_state")
            )
            tables = {"start": start[index % 2], "next_state": moves[index % 2]}
            return phi.Automaton(**tables, num_states=jnp.int32(5), rewards=history.reward_levels)

        def behaviour(turn):
            memory = QTable(jnp.zeros((5, 2)) + fits, jnp.float32(0), jnp.float32(0.9))
            steering = phi.Steering(memory, jnp.array([-1, -1, turn % 2, -1, -1]), SCRIPT)
            return phi.Behaviour(machine(fits + turn), steering)

        visits = phi.count(spec, machine(fits), history).visits
        policy = phi.Policy(automaton=machine(fits), actions=visits.argmax(1), visits=visits)
        trace = phi.Trace(jnp.zeros(0), jnp.zeros(0))
        return phi.Fit(
            policy, jax.vmap(behaviour)(jnp.arange(3)), trace, jnp.array(False), fits + 1
        )


AGENT = TwoMachines(solver=AviQLearning(eta=0.3, epsilon=0.1), initial_steps=100)


class Loop:
    def __init__(self, agent=AGENT):
        self.learner = agent.start(ENV.spec, SEED, capacity=STEPS)
        self.simulator, self.actions = ENV.open(stream_seed(SEED, LEARNING)), []
        self.learner.begin(self.simulator.reset())

    def until(self, steps):
        while len(self.actions) < steps:
            self.actions.append(self.learner.act())
            observation, reward, terminated, _ = self.simulator.step(self.actions[-1])
            self.learner.observe(self.actions[-1], observation, reward, terminated)
            if terminated:
                self.learner.begin(self.simulator.reset())
        return self


def tables(controller):
    return {name: value for name, value in vars(controller).items() if name != "usage"}


@pytest.fixture(scope="module")
def ran():
    return run_batch(ENV, AGENT, [SEED], STEPS, keep_history=True)[0]


def test_it_takes_the_steps_of_a_run_and_ends_with_its_controller(ran):
    loop = Loop().until(STEPS)
    assert loop.actions == ran.history.actions[:STEPS].tolist()
    np.testing.assert_equal(tables(loop.learner.controller()), tables(ran.controller))


def test_early_checkpoints_get_their_own_fits_and_change_nothing(ran):
    (early,) = run_batch(ENV, AGENT, [SEED], STEPS, keep_history=True, report_at=[20, 450])
    for name in STEP_FIELDS:
        np.testing.assert_array_equal(getattr(early.history, name), getattr(ran.history, name))
    assert [row["steps"] for row in early.rows] == [20, 450, STEPS] and early.rows[-1:] == ran.rows
    loop = Loop()
    gains = [phi.exact_gain(ENV, loop.until(steps).learner.controller()) for steps in (20, 450)]
    assert [row["gain"] for row in early.rows[:2]] == pytest.approx(gains)


def test_asking_for_a_controller_changes_nothing(ran):
    loop = Loop()
    assert loop.until(50).learner.controller().support.sum() <= 50
    learner = loop.until(650).learner
    assert learner.controller().support.sum() < learner.controller(refit=True).support.sum()
    follower = learner.frozen()
    follower.begin("y")
    follower.observe("a", "z", 2.0, False)
    controller = learner.controller()
    assert follower.act() == controller.act(controller.step(controller.reset("y"), "a", "z", 2.0))
    assert loop.until(STEPS).actions == ran.history.actions[:STEPS].tolist()


def test_saved_and_loaded_anywhere_it_goes_on_alike_past_its_capacity(ran, tmp_path):
    straight, broken = Loop().until(1_400), Loop()
    episode_start = int(np.flatnonzero(ran.history.first[450:])[0]) + 450
    for stop in (0, 99, 100, 250, episode_start, 1_000, 1_100, 1_350):
        broken.until(stop).learner.save(tmp_path / f"{stop}.npz")
        broken.learner = phi.FittingLearner.load(tmp_path / f"{stop}.npz", AGENT)
        assert broken.learner.steps == stop
    assert broken.until(1_400).actions == straight.actions
    np.testing.assert_equal(*(vars(loop.learner.controller()) for loop in (broken, straight)))


def test_a_memory_that_is_shaped_by_the_capacity_starts_afresh_when_that_grows(tmp_path):
    class Roomy(TwoMachines):
        def first_memory(self, spec, history):
            return jnp.zeros_like(history.actions)

        def fit(self, spec, history, memory, key):
            return super().fit(spec, history, memory[0], key)._replace(memory=memory + 1)

    agent = Roomy(solver=AGENT.solver, initial_steps=1_000)
    loop = Loop(agent).until(1_100)
    loop.learner.save(tmp_path / "grown.npz")  # with a fit of the old capacity
    loop.learner = phi.FittingLearner.load(tmp_path / "grown.npz", agent)
    moves = [loop.until(steps).learner.controller().next_state for steps in (1_200, 1_300, 1_600)]
    np.testing.assert_equal(moves, [MACHINES[fits].next_state for fits in (0, 0, 1)])


def test_a_copy_goes_on_alike(ran):
    loop = Loop().until(250)
    loop.learner = copy.deepcopy(loop.learner)
    assert loop.until(STEPS).actions == ran.history.actions[:STEPS].tolist()


def test_a_fit_in_two_halves_is_called_so_unless_a_subclass_overrides_the_whole():
    class Halved(TwoMachines):
        def halves(self, spec):
            return lambda spec, history, fits, key: fits + 1, self.fit

    class Overriding(Halved):
        def fit(self, *arguments):
            return super().fit(*arguments)

    for cls, fits in ((Halved, 1), (Overriding, 0)):
        controller = Loop(cls(**vars(AGENT))).until(100).learner.controller()
        np.testing.assert_equal(controller.next_state, MACHINES[fits].next_state)


def test_between_fits_no_code_of_jax_runs():
    loop, files = Loop().until(100), set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_globals["__name__"].partition(".")[0]))
    try:
        loop.until(399)
        between = set(files)
        loop.until(400)
    finally:
        sys.setprofile(None)
    assert "jax" not in between and "jax" in files


def test_an_interrupted_fit_is_made_up_for(ran, monkeypatch):
    loop = Loop().until(399)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("phimdp_jax.learning.compiled.fit", lambda *_: 1 / 0)
        loop.until(400)
    assert loop.until(STEPS).actions == ran.history.actions[:STEPS].tolist()


def test_a_stock_agent_is_rebuilt_from_the_file(tmp_path):
    agent = phi.make_agent(settings={"cost.beta": 0.5})
    loop = Loop(agent).until(30)
    loop.learner.save(path := tmp_path / "learner.npz")
    loop.learner = phi.FittingLearner.load(path)
    assert loop.until(60).actions == Loop(agent).until(60).actions
    with pytest.raises(phi.InputError, match=r"cost\.beta was 0\.5, and is 0\.1"):
        phi.FittingLearner.load(path, phi.make_agent())
    with pytest.raises(phi.InputError, match="already exists"):
        loop.learner.save(path)


@pytest.fixture
def saved(tmp_path):
    Loop().until(150).learner.save(tmp_path / "learner.npz")
    return tmp_path / "learner.npz"


def rewrite(path, header=None, **arrays):
    with np.load(path) as archive:
        content = dict(archive) | arrays
    text = json.dumps(json.loads(content["header"].tobytes()) | (header or {}))
    np.savez(path, **content | {"header": np.frombuffer(text.encode(), np.uint8)})


def test_a_fit_of_another_layout_is_made_again_from_the_history(saved):
    expected = phi.FittingLearner.load(saved, AGENT).controller()
    rewrite(saved, **{"fit/.memory": np.zeros(7)})
    with pytest.warns(UserWarning, match="fitted again"):
        learner = phi.FittingLearner.load(saved, AGENT)
    np.testing.assert_equal(vars(learner.controller()), vars(expected))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: None, "pass it as `agent`"),
        (lambda path: path.unlink(), "cannot read"),
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "not a saved learner"),
        (lambda path: np.savez(path, x=[1]), "not a saved learner"),
        (lambda path: rewrite(path, {"version": 4}), "version 4; this release reads 1 to 3"),
        (lambda path: rewrite(path, {"fitted_at": 151}), "the last fit's step"),
        (lambda path: rewrite(path, **{"steps/actions": np.full(150, 2)}), "its actions are not"),
        (lambda path: rewrite(path, **{"fit/x": np.array([print])}), "allow_pickle=False"),
    ],
)
def test_a_bad_file_is_named(saved, damage, message):
    damage(saved)
    with pytest.raises(phi.InputError, match=message):
        phi.FittingLearner.load(saved)


def test_a_file_that_unpacks_too_far_is_refused(saved, monkeypatch):
    monkeypatch.setattr(snapshots, "MAX_BYTES", 1_000)
    with pytest.raises(phi.InputError, match="limit of 1,000 bytes"):
        phi.FittingLearner.load(saved, AGENT)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda it: it.controller(), "before the first step"),
        (lambda it: it.observe("a", "w", 0), "unknown observation 'w'"),
        (lambda it: it.observe(2, "x", 0), "action 2 is out of range"),
        (lambda it: it.observe(0, 0.5, 0), "observation 0.5 is out of range"),
        (lambda it: it.observe("a", "x", float("nan")), "the reward nan"),
        (lambda it: (it.observe("a", "x", 0, True), it.act()), "call `begin`"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(phi.InputError, match=message):
        misuse(Loop().learner)
