"""A batch of seeds of a fitting agent, stacked on the devices, in an environment inside `jit`."""

import functools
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
from phimdp_jax.interfaces.search import Trace
from phimdp_jax.learning import stages
from phimdp_jax.learning.compacting import View
from phimdp_jax.learning.lanes import Lanes, Later
from phimdp_jax.learning.loop import halves_of
from phimdp_jax.learning.sharding import by_seeds, compile_together
from phimdp_jax.learning.walks import check_rewards


class Batch:
    """Seeds in a JAX environment, in at least so many `lanes`."""

    def __init__(
        self, env: Environment, agent: FittingAgent, seeds: Sequence[int], steps: int, lanes: int
    ) -> None:
        self.env, self.agent, self.seeds, self.length = env, agent, seeds, 0
        assert isinstance(env, JaxEnvironment)
        self.lanes = Lanes.for_problem(len(seeds), lanes, agent, env.spec, steps)
        self.views = [View.of_all(env.spec)] * len(seeds)
        self._mesh = self.lanes.mesh
        self._lane_seeds = np.array(seeds, np.uint32)[self.lanes.sources]
        self._in_use = jax.device_put(self.lanes.in_use, by_seeds(self._mesh))
        self._traced_agent = stages.traced(agent)
        self._params = env.params
        static = (env, env.spec, round_capacity(steps))
        self.world, self.history, self.fit = stages.start(
            self._mesh, static, (self._traced_agent, self._params), self._lane_seeds
        )

    def compile(self) -> None:
        """Optional: compile all stages now, which is quicker than one by one at their first use."""
        halves = [stages.begin] if halves_of(self.agent, self.env.spec) else []
        compile_together(
            *((stage, self._to_fit()) for stage in (*halves, stages.finish)),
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

    def policies(self) -> Later[list[tuple[Policy, Any]]]:
        """Each seed's last policy, and whether a capacity held it back."""
        return functools.partial(self.lanes.by_seed, (self.fit.policy, self.fit.at_capacity))

    def evaluate(self, checkpoint: int, changed: list[Policy] | None) -> Later[list[Play]]:
        """Each seed's steps under its last policy, or under a `changed` one of the same shapes."""
        policies = self.fit.policy
        if changed is not None:
            policies = jax.device_put(self.lanes.stack(changed), by_seeds(self._mesh))
        plays = stages.evaluate(*self._to_evaluate(checkpoint, policies))
        return functools.cache(functools.partial(self.lanes.by_seed, plays))

    def traces(self) -> list[Trace]:
        return self.lanes.by_seed(self.fit.trace)

    def _to_collect(self, until: int) -> tuple[Any, ...]:
        shared = (self._traced_agent, self._params, np.int32(self.length), np.int32(until))
        own = (self._lane_seeds, self.fit.behaviours, self.world, self.history)
        return self._mesh, (self.env, self.env.spec), shared, *own

    def _to_fit(self) -> tuple[Any, ...]:
        shared = (self._traced_agent, np.int32(self.length))
        return self._mesh, self.env.spec, shared, self._in_use, self.history, self.fit.memory

    def _to_evaluate(self, checkpoint: int, policies: Policy) -> tuple[Any, ...]:
        shared = (self._params, np.int32(checkpoint))
        return self._mesh, (self.env, self.env.spec), shared, self._lane_seeds, policies

    def histories(self) -> list[History]:
        """Each seed's history so far, in NumPy: copies, as collecting reuses its arrays."""
        stacked = jax.tree.map(np.array, self.history)
        return [stages.with_length(own, self.length) for own in self.lanes.by_seed(stacked)]

    def wait(self) -> None:
        jax.block_until_ready((self.history, self.fit))
        check_rewards(self.lanes.fetch(self.history.rewards))

    def finish(self) -> None:
        """After the last evaluation has started. Its result may then be read by any thread."""

    def close(self) -> None:
        pass
