"""The loop's steps as programs, for seeds whose states are in NumPy.

All the seeds have taken the same number of steps. That number is passed apart from them, because a
loop that ran to a batched length would copy its whole state at every step.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.history import with_length
from phimdp_jax.core.pytrees import PyTree, form_of, zeros_of
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.execution.programs import Program
from phimdp_jax.execution.threads import Later
from phimdp_jax.interfaces.agent import Fit, Fitter
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning import jit_steps, loop
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS
from phimdp_jax.learning.compacting import compact
from phimdp_jax.learning.host_steps import check_rewards
from phimdp_jax.learning.state import State


def _at(state: State, length: Array) -> State:
    return state._replace(history=with_length(state.history, length))


@Program
def _gathered(env: Any, agent: Any, params: PyTree, span: Array, state: State) -> PyTree:
    state = loop.gather(env, agent, params, _at(state, span[0]), span[1])
    return state.world, state.history


def _fitted(agent: Fitter, length: Array, state: State) -> Fit:
    return loop.fit(agent, _at(state, length)).fit


@Program
def _first_memory(agent: Fitter, state: State) -> PyTree:
    return agent.first_memory(state.view.spec, state.history)


@Program
def _played(env: JaxEnvironment, params: PyTree, checkpoint: Array, player: Any) -> Play:
    seed, view, policy = player
    key = jax.random.fold_in(jit_steps.run_keys(seed).evaluation, checkpoint)
    return jit_steps.roll_out(env, EVALUATION_STEPS, params, view, policy, key)


_fit, _first_world = Program(_fitted, in_turn=True), Program(jit_steps.first_world)


def traced(agent: Fitter) -> Fitter:
    """The agent as programs take it. What is done on the host compiles nothing."""
    unlimited = copy.copy(agent)
    for on_host in ("state_budget", "test_budget", "perception", "proposers", "rules"):
        object.__setattr__(unlimited, on_host, None)
    return jax.tree.map(np.float32, unlimited)


def as_seen(agent: Fitter, states: Sequence[State]) -> Iterator[State]:
    """What a fit gets. The memory starts afresh when a new view or capacity changes its shapes."""
    forms, shared = {}, (traced(agent),)
    for state in states:
        view, history = compact(agent, state.view.whole, state.history)
        seen = State(None, history, view)
        if view.spec not in forms:
            first = _first_memory((), shared, [seen])  # it runs only if it is asked for
            forms[view.spec] = form_of(_first_memory.trace((), shared, seen).shapes), first
        form, first = forms[view.spec]
        yield seen._replace(memory=state.memory if form_of(state.memory) == form else first()[0])


def fit_shapes(agent: Fitter, seen: State) -> Fit:
    return _fit.trace((), (traced(agent), seen.history.length), seen).shapes


def fit(agent: Fitter, states: Sequence[State], room: int = 0) -> Later[list[State]]:
    """`room` is the number of seeds that a batch is padded to, here and below."""
    seen = [*as_seen(agent, states)]
    fits = _fit((), (traced(agent), states[0].history.length), seen, room)
    return lambda: [
        state._replace(view=own.view, fit=fitted, memory=fitted.memory)
        for state, own, fitted in zip(states, seen, fits(), strict=True)
    ]


class InJit:
    """Takes the seeds' steps in an environment that is written in JAX."""

    def __init__(self, env: JaxEnvironment, agent: Fitter, room: int) -> None:
        self._env, self._agent, self._room = env, agent, room
        self._params = jax.tree.map(np.asarray, env.params)

    def gather(self, states: list[State], until: int) -> list[State]:
        if states[0].world is None:
            states = self._begun(states)
        since = states[0].history.length
        shared = (traced(self._agent), self._params, np.array([since, until], np.int32))
        own = [state._replace(memory=None) for state in states]
        gathered = _gathered((self._env,), shared, own, self._room)()
        for _, history in gathered:
            check_rewards(history.rewards[since:until])
        return [s._replace(world=w, history=h) for s, (w, h) in zip(states, gathered, strict=True)]

    def play(self, states: list[State], policies: list[Policy], steps: int) -> Later[list[Play]]:
        """Evaluate each seed's policy, as of so many `steps`."""
        players = [(s.seed, s.view, policy) for s, policy in zip(states, policies, strict=True)]
        return _played((self._env,), (self._params, np.int32(steps)), players, self._room)

    def placed(self, states: list[State]) -> list[State]:
        """With the worlds that they start in."""
        worlds = _first_world((self._env,), (self._params,), [s.seed for s in states], self._room)()
        return [s._replace(world=world) for s, world in zip(states, worlds, strict=True)]

    def close(self) -> None:
        pass

    finish = close

    def _begun(self, states: list[State]) -> list[State]:
        """The first steps are random. A fit of zeros lets them share the program of later ones."""
        (seen,) = as_seen(self._agent, states[:1])
        blank = zeros_of(fit_shapes(self._agent, seen))
        first: Any = {"view": seen.view, "memory": seen.memory, "fit": blank}
        return [state._replace(**first) for state in self.placed(states)]
