"""Stepping a JAX environment: to gather history, and to evaluate a policy."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.history import BLOCK, History
from phimdp_jax.core.indexing import assign, lookup
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.core.uniforms import uniforms
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import Behaviour, FittingAgent, Steering
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.interfaces.solver import Transition

STEP_FIELDS = ("observations", "actions", "rewards", "next_observations", "terminated", "first")


def step_fields(spec: Spec) -> tuple[str, ...]:
    """The fields of a `History` that have an entry for each step."""
    return (*STEP_FIELDS, "masks") if spec.masked else STEP_FIELDS


def steps_of(history: History, length: int | None = None) -> dict[str, Any]:
    """Those fields, for the history's first `length` steps or else for all that it has."""
    names = STEP_FIELDS if history.masks is None else (*STEP_FIELDS, "masks")
    end = history.length if length is None else length
    return {name: getattr(history, name)[:end] for name in names}


class World(NamedTuple):
    """Where an environment stands between steps."""

    state: PyTree
    observation: Array  # [] int32
    first: Array  # [] bool: no action has been taken in this episode


def new_world(env: JaxEnvironment, params: PyTree, key: Array) -> World:
    state, observation = env.reset(params, key)
    return World(state, jnp.int32(observation), jnp.array(True))


def _draw(env: JaxEnvironment, spec: Spec, params: PyTree, key: Array, steps: int) -> PyTree:
    """The chance of each step and, in episodic tasks, the world that follows if it ends."""
    step_key, reset_key = jax.random.split(key)
    if not spec.episodic:
        return env.draw(step_key, steps), None
    fresh = jax.vmap(lambda key: new_world(env, params, key))(jax.random.split(reset_key, steps))
    return env.draw(step_key, steps), fresh


def _advance(
    env: JaxEnvironment,
    params: PyTree,
    drawn: PyTree,
    automaton: Automaton,
    world: World,
    state: Array,
    action: Array,
) -> tuple[World, Array, Transition, Array]:
    """One step: the new world and state, the transition, and the observation before any reset."""
    chance, fresh = drawn
    step = env.step(params, chance, world.state, action)
    observation, reward = jnp.int32(step.observation), jnp.float32(step.reward)
    after = automaton.step(state, action, observation, reward)
    world = World(step.state, observation, jnp.array(False))
    if fresh is None:
        return world, after, Transition(state, action, reward, after, world.first), observation
    transition = Transition(state, action, reward, after, jnp.asarray(step.terminated))
    ended = jnp.logical_or(step.terminated, step.truncated)
    world = jax.tree.map(lambda new, old: jnp.where(ended, new, old), fresh, world)
    state = jnp.where(ended, lookup(automaton.start, world.observation), after)
    return world, state, transition, observation


def split_steering(memory: PyTree) -> tuple[PyTree, Steering | None]:
    """A behaviour's memory, as the solver's own and the agent's steering if there is any."""
    return (memory.memory, memory) if isinstance(memory, Steering) else (memory, None)


def collect(
    agent: FittingAgent,
    env: JaxEnvironment,
    spec: Spec,
    params: PyTree,
    behaviour: Behaviour,
    world: World,
    history: History,
    until: Array,
    key: Array,
) -> tuple[World, History]:
    """Extend the history to `until` steps. The agent's initial steps are uniformly random."""
    automaton, solver = behaviour.automaton, agent.solver
    memory, steering = split_steering(behaviour.memory)

    def collect_block(index: Array, carry: PyTree) -> PyTree:
        start = index * BLOCK
        env_key, noise_key = jax.random.split(jax.random.fold_in(key, index))
        drawn = _draw(env, spec, params, env_key, BLOCK), uniforms(noise_key, BLOCK)

        def step(time: Array, carry: PyTree) -> PyTree:
            world, state, memory, columns = carry
            chance, coin = jax.tree.map(lambda x: lookup(x, time - start), drawn)
            action = jnp.int32(solver.act(memory, state, coin, time))
            if steering is not None:
                by_state = lookup(steering.actions, state)
                scripted = lookup(steering.script, time % len(steering.script))
                action = jnp.where(by_state < 0, action, by_state)
                action = jnp.where(scripted < 0, action, scripted)
            at_random = jnp.int32(coin * spec.num_actions)
            action = jnp.where(time < agent.initial_steps, at_random, action)
            moved, state, transition, seen = _advance(
                env, params, chance, automaton, world, state, action
            )
            record = (world.observation, action, transition.reward, seen, transition.terminated)
            values = dict(zip(STEP_FIELDS, (*record, world.first), strict=True))
            columns = {name: assign(columns[name], time, value=values[name]) for name in columns}
            return moved, state, solver.learn(memory, transition, time), columns

        low, high = jnp.maximum(history.length, start), jnp.minimum(until, start + BLOCK)
        return jax.lax.fori_loop(low, high, step, carry)

    state = jnp.where(world.first, automaton.start[world.observation], automaton.replay(history)[1])
    columns = {name: getattr(history, name) for name in STEP_FIELDS}
    if not spec.episodic:  # the flags are down after the first step, so the loop is spared them
        del columns["terminated"], columns["first"]
        history = dataclasses.replace(history, first=history.first.at[0].set(True))
    world, _, _, columns = jax.lax.fori_loop(
        history.length // BLOCK,
        (until + BLOCK - 1) // BLOCK,
        collect_block,
        (world, state, memory, columns),
    )
    return world, dataclasses.replace(history, length=until, **columns)


def roll_out(
    env: JaxEnvironment, spec: Spec, params: PyTree, policy: Policy, steps: int, key: Array
) -> Play:
    """Follow a policy from a fresh start."""
    reset_key, step_key = jax.random.split(key)

    def step(carry: tuple[World, Array], drawn: PyTree) -> tuple[PyTree, Play]:
        action = lookup(policy.actions, carry[1])
        world, state, transition, _ = _advance(env, params, drawn, policy.automaton, *carry, action)
        return (world, state), Play(carry[0].observation, transition.reward, world.first)

    world = new_world(env, params, reset_key)
    start = (world, policy.automaton.start[world.observation])
    return jax.lax.scan(step, start, _draw(env, spec, params, step_key, steps))[1]
