"""The stages of `learn`, compiled one by one so that a run can report between them.

A history's length is the same for all seeds. It travels apart from the batch, because loops that
ran to a batched length would copy their whole state at every step.
"""

import copy
import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import Behaviour, Fit, FittingAgent
from phimdp_jax.learning.interaction import World, new_world, roll_out
from phimdp_jax.learning.loop import (
    begin_fit,
    blank_fit,
    blank_slate,
    finish_fit,
    gather,
    halves_of,
    run_keys,
)
from phimdp_jax.learning.sharding import Stage, by_seeds, compile_together, over_seeds

EVALUATION_STEPS = 5_000


def with_length(history: History, length: Any) -> History:
    return dataclasses.replace(history, length=length)


def traced(agent: FittingAgent) -> FittingAgent:
    """The agent as the stages take it. A budget is met on the host, so it compiles nothing."""
    unlimited = copy.copy(agent)
    object.__setattr__(unlimited, "state_budget", None)
    return jax.tree.map(np.float32, unlimited)


@over_seeds()
def start(static: Any, shared: Any, seed: Array) -> Any:
    """A world, an empty history and a blank fit."""
    (env, spec, steps), (agent, params) = static, shared
    world = new_world(env, params, run_keys(jax.random.key(seed)).reset)
    history, fit = blank_slate(agent, spec, steps)
    return world, with_length(history, None), fit


@over_seeds(in_place=True)
def collect(
    static: Any, shared: Any, seed: Array, behaviours: Behaviour, world: World, history: History
) -> tuple[World, History]:
    (env, spec), (agent, params, length, until) = static, shared
    key, history = run_keys(jax.random.key(seed)).steps, with_length(history, length)
    world, history = gather(agent, env, spec, params, behaviours, world, history, until, key)
    return world, with_length(history, None)


@over_seeds(in_turn=True)
def begin(spec: Spec, shared: Any, in_use: Array, history: History, memory: PyTree) -> PyTree:
    agent, length = shared
    inputs = (agent, spec, with_length(history, length), memory)
    return jax.lax.cond(in_use, lambda: begin_fit(*inputs), lambda: memory)


@over_seeds(in_turn=True)
def finish(spec: Spec, shared: Any, in_use: Array, history: History, memory: PyTree) -> Fit:
    """A lane that is not `in_use` gets zeros, and takes no time."""
    agent, length = shared
    inputs = (agent, spec, with_length(history, length), memory)
    return jax.lax.cond(in_use, lambda: finish_fit(*inputs), lambda: blank_fit(*inputs))


def fit(mesh: Mesh, spec: Spec, shared: Any, *own: Any, last: Stage = finish) -> Any:
    """A whole fit, with the arguments of `finish`. Another stage may come `last` in its place."""
    if halves_of(shared[0], spec):
        own = jax.device_put(own, by_seeds(mesh))  # as the first half will leave its result
        arguments = (mesh, spec, shared, *own)
        compile_together((begin, arguments), (last, arguments))
        own = (*own[:-1], begin(*arguments))
    return last(mesh, spec, shared, *own)


@over_seeds()
def first_memory(spec: Spec, agent: FittingAgent, history: History) -> PyTree:
    """Outside `jit`, the agent's method would compile a program for each array."""
    return agent.first_memory(spec, history)


@over_seeds()
def evaluate(static: Any, shared: Any, seed: Array, policy: Policy) -> Play:
    (env, spec), (params, checkpoint) = static, shared
    key = jax.random.fold_in(run_keys(jax.random.key(seed)).evaluation, checkpoint)
    return roll_out(env, spec, params, policy, EVALUATION_STEPS, key)
