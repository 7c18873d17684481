"""A planning map: it learns a model of its own, here the mean reward of each action."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import phimdp_jax as phi


def _one_state(spec: phi.Spec) -> phi.Automaton:
    start = jnp.zeros(spec.num_observations, jnp.int32)
    next_state = jnp.tile(start, (1, spec.num_actions, 1))
    return phi.Automaton(start=start, next_state=next_state, num_states=jnp.int32(1))


class _MeanRewards(phi.MapSpace):
    """One map. The default `bits` is the cost of its counts, and its `memory` is the model."""

    def first(self) -> tuple[()]:
        return ()

    def automaton(self, _: Any) -> phi.Automaton:
        return _one_state(self.spec)

    def memory(self) -> tuple[Array, Array]:
        counts = self.counts(())
        return counts.mean_rewards[0], counts.visits[0]


@dataclasses.dataclass(frozen=True)
class Bandit(phi.PlanningMap):
    """Reports the action that paid best, and explores the one that was tried least."""

    def check(self, spec: phi.Spec) -> None:
        if spec.episodic:  # `value` would have to be the return of an episode
            raise phi.InputError("feature_map: bandit is for continuing tasks")

    def capacity(self, spec: phi.Spec) -> int:
        return 1

    def first_memory(self, spec: phi.Spec, history: phi.History) -> Any:
        return (jnp.zeros(spec.num_actions, jnp.float32),) * 2

    def space(self, spec: phi.Spec, history: phi.History, cost: phi.Cost, key: Array) -> Any:
        return _MeanRewards(spec, history, cost)

    def plans(self, spec: phi.Spec, history: phi.History, memory: Any) -> phi.Plans:
        rewards, visits = memory
        automata = jax.tree.map(lambda table: jnp.stack([table, table]), _one_state(spec))
        actions = jnp.array([[rewards.argmax()], [visits.argmin()]], jnp.int32)
        return phi.Plans(automata, actions, value=rewards.max())

    def value(self, spec: phi.Spec, memory: Any, automaton: phi.Automaton, actions: Array) -> Array:
        in_use = jnp.arange(len(actions)) < automaton.num_states
        return jnp.mean(memory[0][actions], where=in_use)  # as if all states were equally common
