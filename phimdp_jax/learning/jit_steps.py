"""Stepping an environment inside `jit`: to gather history, and to evaluate a policy."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.history import BLOCK, History
from phimdp_jax.core.indexing import assign, lookup
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.uniforms import uniforms
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import Behaviour, Fitter
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.interfaces.solver import Transition
from phimdp_jax.learning.acting import choose_action, split_steering
from phimdp_jax.learning.compacting import View
from phimdp_jax.learning.state import STEP_FIELDS, State, World


class RunKeys(NamedTuple):
    reset: Array
    steps: Array
    evaluation: Array


def run_keys(seed: Array) -> RunKeys:
    is_number = seed.dtype == jnp.uint32 and seed.ndim == 0
    return RunKeys(*jax.random.split(jax.random.key(seed) if is_number else seed, 3))


def first_world(env: JaxEnvironment, params: PyTree, seed: Array) -> World:
    return _new_world(env, params, run_keys(seed).reset)


def _new_world(env: JaxEnvironment, params: PyTree, key: Array) -> World:
    state, observation = env.reset(params, key)
    return World(state, jnp.int32(observation), jnp.array(True))


def _draw(env: JaxEnvironment, params: PyTree, key: Array, steps: int) -> PyTree:
    """The chance of each step and, in episodic tasks, the world that follows if it ends."""
    step_key, reset_key = jax.random.split(key)
    if not env.spec.episodic:
        return env.draw(step_key, steps), None
    fresh = jax.vmap(lambda key: _new_world(env, params, key))(jax.random.split(reset_key, steps))
    return env.draw(step_key, steps), fresh


def _advance(
    env: JaxEnvironment,
    params: PyTree,
    drawn: PyTree,
    view: View,
    automaton: Automaton,
    world: World,
    state: Array,
    action: Array,
) -> tuple[World, Array, Transition, Array]:
    """One step: the new world and state, the transition, and the observation before any reset."""
    chance, fresh = drawn
    step = env.step(params, chance, world.state, action)
    observation, reward = jnp.int32(step.observation), jnp.float32(step.reward)
    after = automaton.step(state, action, view.read(observation), reward)
    world = World(step.state, observation, jnp.array(False))
    if fresh is None:
        return world, after, Transition(state, action, reward, after, world.first), observation
    transition = Transition(state, action, reward, after, jnp.asarray(step.terminated))
    ended = jnp.logical_or(step.terminated, step.truncated)
    world = jax.tree.map(lambda new, old: jnp.where(ended, new, old), fresh, world)
    state = jnp.where(ended, lookup(automaton.start, view.read(world.observation)), after)
    return world, state, transition, observation


def follow(
    env: JaxEnvironment,
    agent: Fitter,
    params: PyTree,
    now: State,
    behaviour: Behaviour,
    until: Array,
) -> tuple[World, History]:
    """Extend the history to `until` steps by one behaviour."""
    automaton, solver, key = behaviour.automaton, agent.solver, run_keys(now.seed).steps
    (memory, steering), history, view = split_steering(behaviour.memory), now.history, now.view

    def take_block(index: Array, carry: PyTree) -> PyTree:
        start = index * BLOCK
        env_key, noise_key = jax.random.split(jax.random.fold_in(key, index))
        drawn = _draw(env, params, env_key, BLOCK), uniforms(noise_key, BLOCK)

        def step(time: Array, carry: PyTree) -> PyTree:
            world, state, memory, columns = carry
            chance, noise = jax.tree.map(lambda x: lookup(x, time - start), drawn)
            by_solver = jnp.int32(solver.act(memory, state, noise, time))
            at_random = jnp.int32(noise * env.spec.num_actions)
            action = choose_action(by_solver, steering, at_random, agent.initial_steps, state, time)
            moved, state, transition, seen = _advance(
                env, params, chance, view, automaton, world, state, jnp.int32(action)
            )
            record = (world.observation, action, transition.reward, seen, transition.terminated)
            values = dict(zip(STEP_FIELDS, (*record, world.first), strict=True))
            columns = {name: assign(columns[name], time, value=values[name]) for name in columns}
            return moved, state, solver.learn(memory, transition, time), columns

        low, high = jnp.maximum(history.length, start), jnp.minimum(until, start + BLOCK)
        return jax.lax.fori_loop(low, high, step, carry)

    reached = automaton.replay(dataclasses.replace(history, **view.translated(vars(history))))[1]
    world: Any = now.world
    state = jnp.where(world.first, automaton.start[view.read(world.observation)], reached)
    columns = {name: getattr(history, name) for name in STEP_FIELDS}
    if not env.spec.episodic:  # the flags are down after the first step, so the loop is spared them
        del columns["terminated"], columns["first"]
        history = dataclasses.replace(history, first=history.first.at[0].set(True))
    blocks = history.length // BLOCK, (until + BLOCK - 1) // BLOCK
    world, _, _, columns = jax.lax.fori_loop(*blocks, take_block, (world, state, memory, columns))
    return world, dataclasses.replace(history, length=until, **columns)


def roll_out(
    env: JaxEnvironment, steps: int, params: PyTree, view: View, policy: Policy, key: Array
) -> Play:
    """Follow a policy from a fresh start."""
    (reset_key, step_key), automaton = jax.random.split(key), policy.automaton

    def step(carry: tuple[World, Array], drawn: PyTree) -> tuple[PyTree, Play]:
        action = lookup(policy.actions, carry[1])
        world, state, transition, _ = _advance(env, params, drawn, view, automaton, *carry, action)
        return (world, state), Play(carry[0].observation, transition.reward, world.first)

    world = _new_world(env, params, reset_key)
    start = (world, automaton.start[view.read(world.observation)])
    return jax.lax.scan(step, start, _draw(env, params, step_key, steps))[1]
