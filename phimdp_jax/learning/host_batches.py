"""A batch of seeds in simulators on the host. Only fitting goes through JAX."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import Behaviour, FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.host_interaction import Simulators, Turn
from phimdp_jax.learning.interaction import split_steering, steps_of
from phimdp_jax.learning.lanes import Later
from phimdp_jax.learning.loop import turn_ends
from phimdp_jax.learning.separate_batches import SeparateBatch
from phimdp_jax.learning.stages import EVALUATION_STEPS
from phimdp_jax.learning.streams import NOISE, stream_seed
from phimdp_jax.learning.walks import last_state
from phimdp_jax.learning.workers import Worker


class HostBatch(SeparateBatch):
    """The seeds are dealt out to this process and its `workers`."""

    def __init__(
        self,
        env: Environment,
        agent: FittingAgent,
        seeds: Sequence[int],
        steps: int,
        lanes: int,
        workers: Sequence[Worker] = (),
    ) -> None:
        super().__init__(env, agent, seeds, steps, lanes)
        self._simulators, self._workers = Simulators(env), workers
        self._noise = [np.random.default_rng(stream_seed(seed, NOISE)) for seed in seeds]

    def collect(self, until: int) -> None:
        behaviours = self._behaviours()
        for index, end in enumerate(turn_ends(self.length, until, len(behaviours[0][0].start))):
            if steps := range(self.length, end):
                own = jax.tree.map(lambda stacked, index=index: stacked[index], behaviours)
                turns = [self._turn(*numbered, steps) for numbered in enumerate(own)]
                places = [None, *self._workers]
                taken = self._dealt(places, "gather", turns, self.agent.solver, steps)()
                for history, fields in zip(self._histories, taken, strict=True):
                    for name, column in fields.items():
                        getattr(history, name)[self.length : end] = column
                self.length = end

    def evaluate(self, checkpoint: int, changed: list[Policy] | None) -> Later[list[Play]]:
        """The workers come first here, so a lone seed goes on learning while it is evaluated."""
        policies = self._played(changed)
        policies = [dataclasses.replace(p, automaton=_trimmed(p.automaton)) for p in policies]
        players = [*zip(self.seeds, policies, (view.symbols for view in self.views), strict=True)]
        places = [*reversed(self._workers), None]
        return self._dealt(places, "evaluate", players, checkpoint, EVALUATION_STEPS)

    def finish(self) -> None:
        for closed in [worker.call("close") for worker in self._workers]:
            closed()

    def close(self) -> None:
        self._simulators.close()

    def _turn(self, number: int, behaviour: Behaviour, steps: range) -> Turn:
        automaton, symbols = _trimmed(behaviour.automaton), self.views[number].symbols
        noise, times = self._noise[number].random(len(steps), np.float32), np.array(steps)
        memory, steering = split_steering(behaviour.memory)
        by_step = np.full(len(steps), -1)
        by_state: Any = np.full(len(behaviour.automaton.next_state), -1)
        if steering is not None:
            by_step, by_state = np.take(steering.script, times, mode="wrap"), steering.actions
        at_random = (noise * self.env.spec.num_actions).astype(np.int32)
        by_step = np.where(times < self.agent.initial_steps, at_random, by_step)
        by_state = by_state if self._fits else np.zeros(1, int)
        state = last_state(automaton, symbols, steps_of(self._histories[number], steps.start))
        return Turn(self.seeds[number], automaton, symbols, state, noise, by_step, by_state, memory)

    def _dealt(
        self, places: list[Worker | None], method: str, items: list[Any], *arguments: Any
    ) -> Later[list[Any]]:
        """A method of `Simulators`, with `items` dealt to the `places`. None is this process."""
        hands = {place: items[k :: len(places)] for k, place in enumerate(places[: len(items)])}
        started = {w: w.call(method, hand, *arguments) for w, hand in hands.items() if w}
        own = getattr(self._simulators, method)(hands.get(None, []), *arguments)
        count = len(items)

        @functools.cache
        def results() -> list[Any]:
            found = [started[place]() if place else own for place in places[:count]]
            return [found[k % len(places)][k // len(places)] for k in range(count)]

        return results


def _trimmed(automaton: Automaton) -> Automaton:
    """Without the padding, which a worker would have to be sent."""
    return dataclasses.replace(automaton, next_state=automaton.next_state[: automaton.num_states])
