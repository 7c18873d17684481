"""The learning loop: Algorithm 2 of the paper, as three pure steps on one seed's `State`.

`learn` traces them as a whole. Runs, logs and learners take them one by one, through `compiled`.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.history import history_for, key_of, with_reward_levels
from phimdp_jax.core.pytrees import PyTree, zeros_of
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Agent, Behaviour, Fitter, needs_trials
from phimdp_jax.interfaces.component import nearest_definer
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning.compacting import View
from phimdp_jax.learning.jit_steps import first_world, follow
from phimdp_jax.learning.map_search import full_precision
from phimdp_jax.learning.masks import with_fallbacks
from phimdp_jax.learning.schedule import fit_times, turn_ends
from phimdp_jax.learning.sizes import check_actions, check_cells, check_grid
from phimdp_jax.learning.state import State
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError


def learn(agent: Agent, env: Environment, key: Array, steps: int) -> Policy:
    """Learn for `steps` steps and return the policy that the agent reports.

    The function is pure and written for one seed. `jit` it with `env` and `steps` static, and
    `vmap` it over keys or over the agent's float fields. `jax.random.key(k)` is seed k of `run`,
    except on a wide problem: a pure function cannot fit its tables to what has been visited.
    Nor can it learn a perception, so it reads the environment's grid.
    """
    if not isinstance(agent, Fitter) or not isinstance(env, JaxEnvironment):
        raise InputError("`learn` needs an agent and an environment that run in JAX; use `run`")
    if needs_trials(agent):
        raise InputError(
            "`learn` is one pure function, and can race no rules or proposers; use `run`"
        )
    limits.check_range("steps", steps, 1, limits.MAX_STEPS)
    check_actions(env.spec)
    check_grid(env.spec)
    agent.check(env.spec)
    check_cells(agent, env.spec, env.spec)

    def gather_and_fit(state: State, until: Array) -> tuple[State, None]:
        return fit(agent, gather(env, agent, env.params, state, until)), None

    state = start(agent, env.spec, key, steps)
    memory = agent.first_memory(env.spec, jax.tree.map(jnp.asarray, state.history))
    state = state._replace(world=first_world(env, env.params, key), memory=memory)
    state = state._replace(fit=zeros_of(fit.eval_shape(agent, state).fit))  # a scan needs shapes
    state, _ = jax.lax.scan(gather_and_fit, state, jnp.array(fit_times(agent, steps), jnp.int32))
    return state.fit.policy


def start(agent: Fitter, spec: Spec, seed: Any, capacity: int) -> State:
    """An empty history with room for `capacity` steps."""
    return State(seed, history_for(spec, capacity, agent.max_reward_levels), View.of_all(spec))


def gather(env: JaxEnvironment, agent: Fitter, params: PyTree, state: State, until: Array) -> State:
    """Let the last fit's behaviours take equal turns, until the history has `until` steps."""

    def take_turn(carry: PyTree, turn: tuple[Behaviour, Array]) -> tuple[PyTree, None]:
        now = state._replace(world=carry[0], history=carry[1])
        return follow(env, agent, params, now, *turn), None

    behaviours = state.fit.behaviours
    ends = jnp.stack(turn_ends(state.history.length, until, len(behaviours.automaton.start)))
    (world, history), _ = jax.lax.scan(take_turn, (state.world, state.history), (behaviours, ends))
    return state._replace(world=world, history=history)


@jax.jit(inline=True)  # so that `learn` traces it only once
def fit(agent: Fitter, state: State) -> State:
    """Search for a map of the whole history, and plan on the MDP that it gives."""
    spec, memory = state.view.spec, state.memory
    history = with_reward_levels(spec, state.history)
    halves = "halves" in vars(nearest_definer(agent, "fit", "halves")) and agent.halves(spec)
    with full_precision():
        if halves:
            memory = halves[0](spec, history, memory, key_of(history))
        fitted = (halves[1] if halves else agent.fit)(spec, history, memory, key_of(history))
        if spec.masked:
            policy = with_fallbacks(spec, agent.solver, history, fitted.policy)
            fitted = fitted._replace(policy=policy)
    return state._replace(fit=fitted, memory=fitted.memory)
