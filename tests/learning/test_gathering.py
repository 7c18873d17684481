"""The steps that an agent gathers, replayed one by one in plain Python."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.learning.seeds import run_batch
from tests.reference.gain import outcomes
from tests.toys import REWARDS, OnHost, RandomWorld, random_controller

MACHINE = random_controller(0, rewards=REWARDS)
INITIAL, FITS, STEPS = 700, (700, 1_000, 2_345), 3_100  # on and off the edges of blocks


class Tally(phi.Solver):
    """Its actions depend on everything that `learn` is told, and its arithmetic is exact."""

    def plan(self, spec, counts):
        raise NotImplementedError

    def act(self, memory, state, noise, step):
        return (memory[state] + step) % 2

    def learn(self, memory, transition, step):
        state, action, reward, after, terminated = transition
        return memory.at[state].add(action + after + (reward > 0) + terminated)


class FixedMachine(phi.FittingAgent):
    def fit_times(self, steps):
        return list(FITS)

    def capacity(self, spec):
        return MACHINE.num_states

    def fit(self, spec, history, memory, key):
        automaton = phi.Automaton(
            start=jnp.array(MACHINE.start),
            next_state=jnp.array(MACHINE.next_state),
            num_states=jnp.int32(MACHINE.num_states),
            rewards=history.reward_levels,
        )
        visits = phi.count(spec, automaton, history).visits
        policy = phi.Policy(automaton=automaton, actions=jnp.array(MACHINE.policy), visits=visits)
        behaviour = phi.Behaviour(automaton, jnp.zeros(MACHINE.num_states, jnp.int32))
        one_turn = jax.tree.map(lambda array: jnp.asarray(array)[None], behaviour)
        return phi.Fit(policy, one_turn, phi.Trace(jnp.zeros(0), jnp.zeros(0)), jnp.array(False))


@pytest.fixture(
    scope="module",
    params=[RandomWorld(), RandomWorld(ending=0.2), OnHost(RandomWorld(ending=0.2))],
    ids=["continuing", "episodic", "host"],
)
def lived(request):
    agent = FixedMachine(solver=Tally(), initial_steps=INITIAL)
    result = run_batch(request.param, agent, [0, 1], STEPS, keep_history=True)[1]
    h = result.history
    columns = (h.first, h.observations, h.actions, h.rewards, h.next_observations, h.terminated)
    return request.param, result, list(zip(*(c[:STEPS].tolist() for c in columns), strict=True))


@pytest.mark.slow
def test_the_solver_sees_every_step_and_chooses_every_action(lived):
    _, result, steps = lived
    memory, visits, state = np.zeros(MACHINE.num_states, int), np.zeros((MACHINE.num_states, 2)), 0
    for time, (first, observation, action, reward, seen, terminated) in enumerate(steps):
        memory *= time not in FITS
        state = MACHINE.reset(observation) if first else state
        assert time < INITIAL or action == (memory[state] + time) % 2, time
        after = MACHINE.step(state, action, seen, reward)
        memory[state] += action + after + (reward > 0) + terminated
        visits[state, action] += 1
        state = after
    assert np.mean([step[2] for step in steps[:INITIAL]]) == pytest.approx(0.5, abs=0.07)
    assert result.controller.support.tolist() == visits[range(len(visits)), MACHINE.policy].tolist()


def test_the_history_is_one_unbroken_run_of_the_model(lived):
    env, _, steps = lived
    model, hidden, ended, last = env.model, set(), True, None
    for first, observation, action, *result in steps:
        assert first == ended
        assert first or observation == last
        if first:
            hidden = {s for _, s, o, _, _ in outcomes(model, model.start_row) if o == observation}
        reward, last, ended = result
        following = (entry for state in hidden for entry in outcomes(model, 2 * state + action))
        hidden = {entry[1] for entry in following if entry[2:] == (last, reward, ended)}
        assert hidden


def test_the_sampled_reward_is_near_the_exact_gain(lived):
    env, result, _ = lived
    (row,) = result.rows
    assert row["gain"] == pytest.approx(phi.exact_gain(env, MACHINE), abs=1e-8)
    assert row["sampled_reward"] == pytest.approx(row["gain"], abs=0.08)
    assert ("episode_return" in row) == env.spec.episodic
