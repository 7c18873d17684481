"""The paper's solver against the reference, its schedules, and its NumPy twin."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import phimdp_jax as phi
from phimdp_jax.learning.host_actors import seed_actor
from phimdp_plugins.solvers.avi_q_learning import AviQLearning
from phimdp_plugins.solvers.schedules import Schedule
from tests import adapter
from tests.reference import agent as reference
from tests.reference.history import Reading
from tests.reference.trees import Alphabet
from tests.reference.values import q_learning_step

ALPHABET = Alphabet(3, 2, (-10.0, 1.0, 10.0))
SPEC = adapter.spec_of(ALPHABET)
TREE = frozenset({(), (0,), (1,), (0, 0), (0, 1), (1, 2)})
START, NEXT_STATE = reference.automaton(ALPHABET, TREE)
KEY = jax.random.key(0)


@jax.jit
def plan_and_explore(solver, history):
    next_state = np.pad(NEXT_STATE, ((0, 3), (0, 0), (0, 0)))  # with room for more states
    automaton = phi.Automaton(start=START, next_state=next_state, num_states=len(NEXT_STATE))
    counts = phi.count(SPEC, automaton, history)
    return solver.plan(SPEC, counts), solver.explore(SPEC, counts, KEY)


def solved(length):
    steps = adapter.random_steps(ALPHABET, length, seed=1)
    counts = Reading(ALPHABET, steps).transitions(TREE)
    model = reference.estimates(counts, NEXT_STATE, SPEC.rewards)
    return model, *plan_and_explore(AviQLearning(), adapter.history_of(steps, SPEC.rewards))


def relative(values):
    values = np.asarray(values, float)[: len(NEXT_STATE)]
    return values - values.max()


@pytest.mark.parametrize("length", [40, 1_000])
def test_exploration_starts_from_the_papers_optimistic_values(length):
    model, _, memory = solved(length)
    expected = reference.optimistic_values(*model, max(SPEC.rewards))
    np.testing.assert_allclose(relative(memory.values), relative(expected), atol=5e-3)


@pytest.mark.parametrize("length", [40, 1_000])
def test_the_reported_plan_uses_plain_estimates_and_avoids_untried_actions(length):
    model, planned, _ = solved(length)
    visited = model[2].any(1)
    assert length > 40 or not model[2][visited].all()
    values, expected = relative(planned)[visited], relative(reference.plain_values(*model))[visited]
    np.testing.assert_allclose(values - values.max(), expected - expected.max(), atol=5e-3)


def random_transitions(count, ending):
    rng = np.random.default_rng(0)
    states, after = rng.integers(len(NEXT_STATE), size=(2, *count), dtype=np.int32)
    rewards = rng.choice(SPEC.rewards, count).astype(np.float32)
    actions = rng.integers(3, size=count, dtype=np.int32)
    return phi.Transition(states, actions, rewards, after, rng.random(count) < ending)


@jax.jit
def act_and_learn(solver, memory, transitions, noise, first_step):
    def step(memory, inputs):
        transition, coin, time = inputs
        action = solver.act(memory, transition.state, coin, time)
        return solver.learn(memory, transition, time), action

    return jax.lax.scan(step, memory, (transitions, noise, first_step + jnp.arange(len(noise))))


@pytest.mark.parametrize("episodic", [False, True])
def test_q_learning_in_float32_follows_float64_on_values_near_ten_million(episodic):
    model, _, memory = solved(1_000)
    expected, discount = reference.optimistic_values(*model, max(SPEC.rewards)), reference.GAMMA
    if episodic:
        discount = 0.9
        memory = memory._replace(rate=np.float32(0), discount=np.float32(discount))
        expected = np.array(memory.values, float)[: len(NEXT_STATE)]
    before, transitions = relative(expected), random_transitions((2_000,), 0.2 * episodic)
    for state, action, reward, after, ended in zip(*transitions, strict=True):
        q_learning_step(expected, state, action, reward, None if ended else after, discount, 0.01)
    learned, _ = act_and_learn(AviQLearning(), memory, transitions, np.zeros(2_000, np.float32), 0)
    assert np.abs(relative(expected) - before).max() > 1
    np.testing.assert_allclose(relative(learned.values), relative(expected), atol=5e-3)


@pytest.mark.parametrize("epsilon", [0.0, 0.3, 1.0])
def test_epsilon_greedy_spreads_its_share_evenly(epsilon):
    memory = solved(1_000)[2]
    noise = (np.arange(2_000, dtype=np.float32) + 0.5) / 2_000
    in_state_0 = random_transitions((2_000,), 0)._replace(state=np.zeros(2_000, np.int32))
    _, actions = act_and_learn(AviQLearning(eta=0, epsilon=epsilon), memory, in_state_0, noise, 0)
    expected = epsilon / 3 + (1 - epsilon) * (np.arange(3) == np.argmax(memory.values[0]))
    np.testing.assert_allclose(np.bincount(actions, minlength=3) / 2_000, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "a_quarter_in"),
    [("linear", 0.6125), ("cosine", 0.05 + 0.75 * np.cos(np.pi / 8) ** 2), ("exponential", 0.4)],
)
def test_schedules_run_from_start_to_end_and_stay_there(shape, a_quarter_in):
    table = {"start": 0.8, "end": 0.05, "steps": 400, "shape": shape}
    schedule = phi.make_agent(settings={"solver.epsilon": table}).solver.epsilon
    rates = jax.jit(jax.vmap(schedule))(np.array([0, 100, 400, 9_000]))
    np.testing.assert_allclose(rates, [0.8, a_quarter_in, 0.05, 0.05], rtol=1e-5)


@dataclasses.dataclass(frozen=True)
class Contrary(AviQLearning):
    """It inherits a twin that does not do what it does."""

    def act(self, memory, state, noise, step):
        return jnp.argmin(memory.values[state])


@pytest.mark.parametrize(
    "solver",
    [
        AviQLearning(eta=0.3),
        AviQLearning(eta=Schedule(0.5, 0.1, 300), epsilon=optax.linear_schedule(1.0, 0.0, 250)),
    ],
    ids=["constant", "scheduled"],
)
def test_the_host_actor_does_what_the_jax_methods_do(solver):
    memory, steps = solved(1_000)[2], range(100, 400)
    transitions = random_transitions((len(steps), 2), 0.1)
    noise = np.random.default_rng(1).random((len(steps), 2), np.float32)
    actor = solver.on_host(jax.tree.map(lambda x: np.stack([x, x]), memory), steps)
    on_host = []
    for index, step in enumerate(steps):
        transition = adapter.item(transitions, index)
        on_host.append(actor.act(transition.state, noise[index], step))
        actor.learn(transition, step)
    for seed in range(2):
        own = adapter.item((transitions, noise), (slice(None), seed))
        _, actions = act_and_learn(solver, memory, *own, steps.start)
        np.testing.assert_array_equal(np.array(on_host)[:, seed], actions)


@pytest.mark.parametrize(
    "solver",
    [
        AviQLearning(eta=0.3),
        AviQLearning(eta=0.3, epsilon=Schedule(0.9, 0.1, 300)),
        Contrary(eta=0.3),
    ],
    ids=["constant", "scheduled", "subclass"],
)
def test_the_actor_for_one_seed_does_what_the_jax_methods_do(solver):
    memory, steps = solved(1_000)[2], range(50, 400)
    transitions = random_transitions((len(steps),), 0.1)
    noise = np.random.default_rng(1).random(len(steps), np.float32)
    actor, actions = seed_actor(solver, jax.device_get(memory), steps), []
    for step, coin, *transition in zip(
        steps, noise, *(x.tolist() for x in transitions), strict=True
    ):
        actions.append(actor.act(transition[0], coin, step))
        actor.learn(transition, step)
    assert actions == act_and_learn(solver, memory, transitions, noise, steps.start)[1].tolist()
