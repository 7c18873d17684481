"""The learning loop, written against the interfaces only: Algorithm 2 of the paper."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.counts import Counts, with_allowed
from phimdp_jax.core.history import (
    History,
    history_for,
    key_of,
    with_reward_levels,
)
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Agent, Behaviour, Fit, FittingAgent
from phimdp_jax.interfaces.cost import Cost
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.feature_map import FeatureMap
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.interfaces.search import Search, Trace
from phimdp_jax.learning.checkpoints import CHECKPOINT
from phimdp_jax.learning.checkpoints import checkpoints as checkpoints
from phimdp_jax.learning.interaction import World, collect, new_world
from phimdp_jax.learning.masks import with_fallbacks
from phimdp_jax.learning.sizes import check_cells
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError


def learn(agent: Agent, env: Environment, key: Array, steps: int) -> Policy:
    """Learn for `steps` steps and return the policy that the agent reports.

    The function is pure and written for one seed. `jit` it with `env` and `steps` static, and
    `vmap` it over keys or over the agent's float fields. `jax.random.key(k)` is seed k of `run`,
    except on a wide problem: a pure function cannot fit its tables to what has been visited.
    """
    if not isinstance(agent, FittingAgent) or not isinstance(env, JaxEnvironment):
        raise InputError("`learn` needs an agent and an environment that run in JAX; use `run`")
    limits.check_range("steps", steps, 1, limits.MAX_STEPS)
    spec, params, keys = env.spec, env.params, run_keys(key)
    agent.check(spec)
    check_cells(agent, spec, spec)

    def gather_and_fit(carry: tuple[World, History, Fit], until: Array) -> tuple[PyTree, None]:
        world, history, fit = carry
        world, history = gather(
            agent, env, spec, params, fit.behaviours, world, history, until, keys.steps
        )
        return (world, history, refit(agent, spec, history, fit.memory)), None

    start = (new_world(env, params, keys.reset), *blank_slate(agent, spec, steps))
    times = jnp.array(fit_times(agent, steps), jnp.int32)
    (_, _, fit), _ = jax.lax.scan(gather_and_fit, start, times)
    return fit.policy


def gather(
    agent: FittingAgent,
    env: JaxEnvironment,
    spec: Spec,
    params: PyTree,
    behaviours: Behaviour,
    world: World,
    history: History,
    until: Array,
    key: Array,
) -> tuple[World, History]:
    """Let the stacked behaviours take equal turns until the history has `until` steps."""

    def take_turn(carry: tuple[World, History], turn: tuple[Behaviour, Array]) -> PyTree:
        return collect(agent, env, spec, params, turn[0], *carry, turn[1], key), None

    ends = turn_ends(history.length, until, behaviours.automaton.start.shape[0])
    return jax.lax.scan(take_turn, (world, history), (behaviours, jnp.stack(ends)))[0]


def turn_ends(start: PyTree, until: PyTree, turns: int) -> list[PyTree]:
    return [start + (until - start) * (turn + 1) // turns for turn in range(turns)]


def full_precision() -> Any:
    """By default a GPU multiplies matrices to three digits, which garbles counts and chances."""
    return jax.default_matmul_precision("highest")


def refit(agent: FittingAgent, spec: Spec, history: History, memory: PyTree) -> Fit:
    """Fit the agent to its history."""
    if halves_of(agent, spec):
        memory = begin_fit(agent, spec, history, memory)
    return finish_fit(agent, spec, history, memory)


def halves_of(agent: FittingAgent, spec: Spec) -> Any:
    owner = next(c for c in type(agent).__mro__ if {"fit", "halves"} & set(vars(c)))
    return agent.halves(spec) if "halves" in vars(owner) else None


@jax.jit(static_argnames="spec")
def begin_fit(agent: FittingAgent, spec: Spec, history: History, memory: PyTree) -> PyTree:
    history = with_reward_levels(spec, history)
    with full_precision():
        return halves_of(agent, spec)[0](spec, history, memory, key_of(history))


@jax.jit(static_argnames="spec")
def finish_fit(agent: FittingAgent, spec: Spec, history: History, memory: PyTree) -> Fit:
    """The second half of a fit, or all of one that has no halves."""
    history, halves = with_reward_levels(spec, history), halves_of(agent, spec)
    with full_precision():
        fit = (halves[1] if halves else agent.fit)(spec, history, memory, key_of(history))
        if spec.masked:
            return fit._replace(policy=with_fallbacks(spec, agent.solver, history, fit.policy))
    return fit


class FoundMap(NamedTuple):
    counts: Counts
    trace: Trace
    at_capacity: Array  # [] bool
    memory: PyTree  # for the next call


def find_map(
    spec: Spec,
    history: History,
    feature_map: FeatureMap,
    cost: Cost,
    search: Search,
    key: Array,
    memory: PyTree = None,
) -> FoundMap:
    """Search for a map of low cost, and count the history under it.

    The result has the map's `counts`, the search's `trace`, `at_capacity`, and the `memory` to pass
    to the next call, for a feature map that builds on its last fit.
    """
    space_key, search_key = jax.random.split(key)
    memory = feature_map.first_memory(spec, history) if memory is None else memory
    with full_precision():
        space = feature_map.resume(spec, history, cost, space_key, memory)
        if feature_map.searchable:
            phi, trace = search.search(space, search_key)
        else:
            phi = space.first()
            trace = Trace(space.bits(phi)[None], jnp.zeros(0, jnp.float32))
        counts = with_allowed(space.counts(phi), history)
        return FoundMap(counts, trace, space.at_capacity(phi), space.memory())


class RunKeys(NamedTuple):
    reset: Array
    steps: Array
    evaluation: Array


def run_keys(key: Array) -> RunKeys:
    return RunKeys(*jax.random.split(key, 3))


def blank_slate(agent: FittingAgent, spec: Spec, steps: int) -> tuple[History, Fit]:
    """An empty history, and a fit of zeros that stands in until the first real one."""
    history = history_for(spec, steps, agent.max_reward_levels)
    memory = agent.first_memory(spec, history)
    return history, blank_fit(agent, spec, history, memory)._replace(memory=memory)


def blank_fit(agent: FittingAgent, spec: Spec, history: History, memory: PyTree) -> Fit:
    shapes = finish_fit.eval_shape(agent, spec, history, memory)
    return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)


def fit_times(agent: FittingAgent, steps: int) -> list[int]:
    """When the agent fits. By the first usual checkpoint and at the end, it has to report."""
    wanted = {time for time in agent.fit_times(steps) if 0 < time < steps}
    return sorted(wanted | {min(agent.initial_steps, CHECKPOINT, steps), steps})


def next_fit_time(agent: FittingAgent, after: int) -> int:
    """The first of `fit_times` past step `after`, in a run whose end is not known."""
    horizon = max(after, CHECKPOINT)
    while True:
        horizon = min(2 * horizon, limits.MAX_STEPS)
        time = next((time for time in fit_times(agent, horizon) if time > after), after + 1)
        if time < horizon or horizon == limits.MAX_STEPS:  # the horizon itself is no real end
            return time
