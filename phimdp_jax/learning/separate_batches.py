"""A batch whose seeds are kept apart on the host, as their arrays may differ in shape.

That serves simulators on the host, and wide problems, where each seed has a view of its own. Seeds
whose views have the same sizes are still stacked for a stage, and share its program.
"""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.history import History, history_for, round_capacity
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import Behaviour, Fit, FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.search import Trace
from phimdp_jax.learning import stages
from phimdp_jax.learning.compacting import View, compact
from phimdp_jax.learning.lanes import MEMORY_BUDGET, Lanes, Later, bytes_per_seed
from phimdp_jax.learning.seed_fits import FitInputs, Kept, fit_inputs


class SeparateBatch(abc.ABC):
    """It has the methods of `Batch`."""

    def __init__(
        self, env: Environment, agent: FittingAgent, seeds: Sequence[int], steps: int, lanes: int
    ) -> None:
        self.env, self.agent, self.seeds, self.length = env, agent, seeds, 0
        self._steps, self._lanes, self._traced_agent = steps, lanes, stages.traced(agent)
        like = jax.eval_shape(
            lambda: history_for(env.spec, round_capacity(steps), agent.max_reward_levels)
        )
        self._histories: list[Any] = [
            jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), stages.with_length(like, None))
            for _ in seeds
        ]
        self.views = [View.of_all(env.spec)] * len(seeds)
        self._kept: list[Kept | None] = [None] * len(seeds)
        self._fits: list[Fit] = []
        self._fitting: Callable[[], None] | None = None

    def compile(self) -> None:  # noqa: B027 - the shapes are not known before the first steps
        pass

    @abc.abstractmethod
    def collect(self, until: int) -> None: ...

    @abc.abstractmethod
    def evaluate(self, checkpoint: int, changed: list[Policy] | None) -> Later[list[Play]]: ...

    def finish(self) -> None:  # noqa: B027 - only simulators have anything to finish
        pass

    def close(self) -> None:  # noqa: B027
        pass

    def refit(self, *, remember: bool = True) -> None:
        self._fits = []  # their tables can be large
        inputs = [
            fit_inputs(self.agent, *compact(self.agent, self.env.spec, history), kept)
            for history, kept in zip(self.histories(), self._kept, strict=True)
        ]
        self.views = [each.view for each in inputs]
        shared = (self._traced_agent, np.int32(self.length))
        fits = self._run(stages.fit, lambda spec: spec, shared, [i.arrays for i in inputs])

        def fetch() -> None:
            self._fits = fits()
            if remember:
                self._kept = [*map(FitInputs.kept, inputs, (fit.memory for fit in self._fits))]

        self._fitting = fetch

    def wait(self) -> None:
        if self._fitting is not None:
            self._fitting()
            self._fitting = None

    def histories(self) -> list[History]:
        return [stages.with_length(own, np.int32(self.length)) for own in self._histories]

    def policies(self) -> Later[list[tuple[Policy, Any]]]:
        self.wait()
        found = [(fit.policy, fit.at_capacity) for fit in self._fits]
        return lambda: found

    def traces(self) -> list[Trace]:
        return [fit.trace for fit in self._fits]

    def _behaviours(self) -> list[Behaviour]:
        """Each seed's, stacked by turn. The steps before the first fit are all random."""
        self.wait()
        if self._fits:
            return [fit.behaviours for fit in self._fits]
        spec = self.env.spec
        nowhere: Any = np.zeros((1, spec.num_actions, spec.num_observations), np.int32)
        blank = Automaton(start=nowhere[0, 0], next_state=nowhere, num_states=nowhere[0, 0, 0] + 1)
        return [jax.tree.map(lambda x: x[None], Behaviour(blank, ()))] * len(self.seeds)

    def _played(self, changed: list[Policy] | None) -> list[Policy]:
        policies = changed or [policy for policy, _ in self.policies()()]
        return [dataclasses.replace(policy, model=None) for policy in policies]

    def _run(
        self, stage: Callable[..., Any], static: Callable[..., Any], shared: Any, own: Sequence[Any]
    ) -> Later[list[Any]]:
        """A stage for each seed's `own` arguments. `static` is called with a view's spec."""
        started = []
        for spec in dict.fromkeys(view.spec for view in self.views):
            alike = [number for number, view in enumerate(self.views) if view.spec == spec]
            size = bytes_per_seed(self.agent, spec, self._steps)
            width = min(self._lanes, max(MEMORY_BUDGET // size, 1))
            for start in range(0, len(alike), width):
                numbers = alike[start : start + width]
                lanes = Lanes.for_problem(len(numbers), width, self.agent, spec, self._steps)
                arrays = lanes.stack([own[number] for number in numbers])
                batch = stage(lanes.mesh, static(spec), shared, lanes.in_use, *arrays)
                started.append((numbers, lanes, batch))

        def results() -> list[Any]:
            found: dict[int, Any] = {}
            for numbers, lanes, batch in started:
                found.update(zip(numbers, lanes.by_seed(batch), strict=True))
            return [found[number] for number in sorted(found)]

        return results
