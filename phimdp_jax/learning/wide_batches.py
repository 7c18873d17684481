"""A batch of seeds in a wide environment that steps inside `jit`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.counts import Counts
from phimdp_jax.core.history import History
from phimdp_jax.core.indexing import lookup
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import Behaviour, FittingAgent
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning import stages
from phimdp_jax.learning.interaction import World, new_world
from phimdp_jax.learning.lanes import Later
from phimdp_jax.learning.loop import run_keys
from phimdp_jax.learning.separate_batches import SeparateBatch
from phimdp_jax.learning.sharding import over_seeds
from phimdp_jax.learning.walks import check_rewards


class WideBatch(SeparateBatch):
    """It takes the same steps as a `Batch` would, for as long as its views leave nothing out."""

    def __init__(
        self, env: JaxEnvironment, agent: FittingAgent, seeds: Sequence[int], steps: int, lanes: int
    ) -> None:
        super().__init__(env, agent, seeds, steps, lanes)
        self._params, self._static = env.params, lambda _: (env, env.spec)
        self._seeds = np.array(seeds, np.uint32)
        self._worlds = self._run(_start, self._static, self._params, [*zip(self._seeds)])()

    def collect(self, until: int) -> None:
        symbols, behaviours = [view.symbols for view in self.views], self._behaviours()
        agent = self._traced_agent if self._fits else _Unfitted(_NoSolver(), np.int32(until))
        own = [*zip(symbols, self._seeds, behaviours, self._worlds, self._histories, strict=True)]
        shared = (agent, self._params, np.int32(self.length), np.int32(until))
        results = self._run(_collect, self._static, shared, own)()
        self._worlds, self._histories = map(list, zip(*results, strict=True))
        self.length = until
        for history in self._histories:
            check_rewards(history.rewards)

    def evaluate(self, checkpoint: int, changed: list[Policy] | None) -> Later[list[Play]]:
        symbols = [view.symbols for view in self.views]
        own = [*zip(symbols, self._seeds, self._played(changed), strict=True)]
        return self._run(_evaluate, self._static, (self._params, np.int32(checkpoint)), own)


class _NoSolver(Solver):
    def plan(self, spec: Spec, counts: Counts) -> Array:
        raise NotImplementedError

    def act(self, memory: PyTree, state: Array, noise: Array, step: Array) -> Array:
        return state


class _Unfitted(NamedTuple):
    """Stands in for the agent until its first fit, which shows the shape of its solver's memory."""

    solver: Solver
    initial_steps: Any


class _Translated(NamedTuple):
    """An automaton of a view, with the methods that stepping needs, for the whole problem."""

    inner: Automaton
    symbols: Array  # [O]

    @property
    def start(self) -> Array:
        return jax.numpy.take_along_axis(self.inner.start, self.symbols, -1)

    def step(self, state: Array, action: Array, observation: Array, reward: Array) -> Array:
        return self.inner.step(state, action, lookup(self.symbols, observation), reward)

    def replay(self, history: History) -> tuple[Array, Array]:
        before, after = self.symbols[history.observations], self.symbols[history.next_observations]
        own = dataclasses.replace(history, observations=before, next_observations=after)
        return self.inner.replay(own)


@over_seeds()
def _start(static: Any, params: PyTree, _: Array, seed: Array) -> World:
    return new_world(static[0], params, run_keys(jax.random.key(seed)).reset)


@over_seeds()
def _collect(
    static: Any, shared: Any, _: Array, symbols: Array, seed: Array, turns: Behaviour, *now: Any
) -> tuple[World, History]:
    by_turn = jax.numpy.tile(symbols, (len(turns.automaton.start), 1))
    automata: Any = _Translated(turns.automaton, by_turn)
    return stages.collect.function(static, shared, seed, turns._replace(automaton=automata), *now)


@over_seeds()
def _evaluate(
    static: Any, shared: Any, _: Array, symbols: Array, seed: Array, policy: Policy
) -> Play:
    automaton: Any = _Translated(policy.automaton, symbols)
    played = dataclasses.replace(policy, automaton=automaton)
    return stages.evaluate.function(static, shared, seed, played)
