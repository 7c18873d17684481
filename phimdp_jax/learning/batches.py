"""A batch of seeds of a fitting agent, in an environment inside `jit` or on the host."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.history import History, round_capacity
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning import host_interaction as host
from phimdp_jax.learning import stages
from phimdp_jax.learning.lanes import Lanes
from phimdp_jax.learning.loop import table_cells, turn_ends
from phimdp_jax.learning.sharding import compile_together

HOST_BLOCK = 5_000  # bounds the Python objects that the host loop holds at once
SMALL_BATCH = 8_000_000  # counts and steps in all: up to here, spare lanes cost little memory


class Batch:
    """Seeds in a JAX environment, in at least so many `lanes`."""

    def __init__(
        self, env: Environment, agent: FittingAgent, seeds: Sequence[int], steps: int, lanes: int
    ) -> None:
        self.env, self.agent, self.seeds, self.length = env, agent, seeds, 0
        is_small = lanes * (table_cells(agent, env.spec) + steps) <= SMALL_BATCH
        self.lanes = Lanes(len(seeds), lanes, rounded=is_small)
        self._mesh = self.lanes.mesh
        self._lane_seeds = np.array(seeds, np.uint32)[self.lanes.sources]
        self._traced_agent = stages.traced(agent)
        self._params = env.params if isinstance(env, JaxEnvironment) else ()
        static = (env if isinstance(env, JaxEnvironment) else None, env.spec, round_capacity(steps))
        self.world, self.history, self.fit = stages.start(
            self._mesh, static, (self._traced_agent, self._params), self._lane_seeds
        )

    def compile(self) -> None:
        """Optional: compile all stages now, which is quicker than one by one at their first use."""
        compile_together(
            (stages.fit, self._to_fit()),
            (stages.collect, self._to_collect(0)),
            (stages.evaluate, self._to_evaluate(0, self.fit.policy)),
        )

    def collect(self, until: int) -> None:
        self.world, self.history = stages.collect(*self._to_collect(until))
        self.length = until

    def refit(self, *, remember: bool = True) -> None:
        """Unless it is to `remember` this fit, the next starts as if there had been none."""
        arguments, memory = self._to_fit(), self.fit.memory
        del self.fit  # its tables can be large
        self.fit = stages.fit(*arguments)
        if not remember:
            self.fit = self.fit._replace(memory=memory)

    def evaluate(self, checkpoint: int, policies: Policy) -> Play:
        """Each lane's steps [B, T] under its policy."""
        return stages.evaluate(*self._to_evaluate(checkpoint, policies))

    def _to_collect(self, until: int) -> tuple[Any, ...]:
        shared = (self._traced_agent, self._params, np.int32(self.length), np.int32(until))
        own = (self._lane_seeds, self.fit.behaviours, self.world, self.history)
        return self._mesh, (self.env, self.env.spec), shared, *own

    def _to_fit(self) -> tuple[Any, ...]:
        shared = (self._traced_agent, np.int32(self.length))
        return self._mesh, self.env.spec, shared, self.lanes.in_use, self.history, self.fit.memory

    def _to_evaluate(self, checkpoint: int, policies: Policy) -> tuple[Any, ...]:
        shared = (self._params, np.int32(checkpoint))
        return self._mesh, (self.env, self.env.spec), shared, self._lane_seeds, policies

    def histories(self) -> list[History]:
        """Each seed's history so far, in NumPy: copies, as collecting reuses its arrays."""
        stacked = jax.tree.map(np.array, self.history)
        return [stages.with_length(own, self.length) for own in self.lanes.by_seed(stacked)]

    def wait(self) -> None:
        jax.block_until_ready((self.history, self.fit))
        host.check_rewards(self.lanes.fetch(self.history.rewards))

    def close(self) -> None:
        pass


class HostBatch(Batch):
    """Seeds in simulators on the host. Only fitting goes through JAX."""

    def __init__(
        self, env: Environment, agent: FittingAgent, seeds: Sequence[int], steps: int, lanes: int
    ) -> None:
        super().__init__(env, agent, seeds, steps, lanes)
        self.history = jax.tree.map(np.array, self.history)
        streams = {f"seed {seed}": host.stream_seed(seed, host.LEARNING) for seed in seeds}
        self._worlds = host.HostWorlds(env, streams)
        self._noise = [np.random.default_rng(host.stream_seed(s, host.NOISE)) for s in seeds]

    def compile(self) -> None:
        """Only the fit takes long to compile here, so there is nothing to overlap."""

    def collect(self, until: int) -> None:
        behaviours = jax.tree.map(np.asarray, self.fit.behaviours)
        turns = behaviours.automaton.start.shape[1]
        for turn, end in enumerate(turn_ends(self.length, until, turns)):
            if end > self.length:
                self._take_turn(jax.tree.map(lambda x, turn=turn: x[:, turn], behaviours), end)

    def _take_turn(self, behaviour: Any, until: int) -> None:
        automata, memory = self.lanes.fetch(behaviour)
        actor = host.RandomStart(
            host.host_actor(self.agent.solver, memory, range(self.length, until)),
            self.env.spec.num_actions,
            self.agent.initial_steps,
        )
        own = (np.int32(self.length), behaviour.automaton, self.history)
        states = self.lanes.fetch(stages.last_state(self._mesh, None, *own))
        # JAX may still be reading the old arrays, so write to copies.
        self.history = jax.tree.map(np.array, self.history)
        while self.length < until:
            steps = min(until - self.length, HOST_BLOCK)
            noise = np.array([rng.random(steps, np.float32) for rng in self._noise])
            records, states = self._worlds.play(automata, states, actor, noise, self.length)
            for name, values in records.items():
                column = getattr(self.history, name)
                column[:, self.length : self.length + steps] = values[self.lanes.sources]
            self.length += steps

    def evaluate(self, checkpoint: int, policies: Policy) -> Play:
        own = self.lanes.fetch(dataclasses.replace(policies, model=None))
        streams = {
            host.evaluation_name(seed, checkpoint): host.stream_seed(
                seed, host.EVALUATION, checkpoint
            )
            for seed in self.seeds
        }
        with contextlib.closing(host.HostWorlds(self.env, streams)) as worlds:
            unused = np.zeros((len(streams), stages.EVALUATION_STEPS), np.int32)
            actor = host.TableActor(own.actions)
            records, _ = worlds.play(own.automaton, unused[:, 0], actor, unused, 0, own.fallbacks)
        ends = np.column_stack([records["first"][:, 1:], worlds.first])
        columns = (records["observations"], records["rewards"], ends)
        return Play(*(column[self.lanes.sources] for column in columns))

    def close(self) -> None:
        self._worlds.close()
