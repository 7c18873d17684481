"""GSΦA, the generic stochastic ΦMDP agent."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import phimdp_jax as phi


@dataclasses.dataclass(frozen=True, kw_only=True)
class GSPhiA(phi.FittingAgent):
    """Algorithm 2 of the paper: search for a map, plan on its MDP, gather more steps, repeat."""

    feature_map: phi.FeatureMap
    cost: phi.Cost
    search: phi.Search
    loop_steps: int = phi.setting(5_000, "Steps gathered between two searches.", ge=1)

    compactable = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reads_reward:
            if (blind := self.feature_map.without_reward()) is None:
                raise phi.InputError("reads_reward: this feature map cannot do without the reward")
            object.__setattr__(self, "feature_map", blind)
        if self.feature_map.searchable:
            self.search.check(self.feature_map, self.cost)

    def check(self, spec: phi.Spec) -> None:
        self.feature_map.check(spec)

    def fit_times(self, steps: int) -> list[int]:
        return list(range(self.initial_steps, steps, self.loop_steps))

    def capacity(self, spec: phi.Spec) -> int:
        return self.feature_map.capacity(spec)

    def first_memory(self, spec: phi.Spec, history: phi.History) -> Any:
        return self.feature_map.first_memory(spec, history)

    def fit(self, spec: phi.Spec, history: phi.History, memory: Any, key: Array) -> phi.Fit:
        search_key, explore_key = jax.random.split(key)
        counts, trace, at_capacity, memory = phi.find_map(
            spec, history, self.feature_map, self.cost, self.search, search_key, memory
        )
        actions = jnp.int32(jnp.argmax(self.solver.plan(spec, counts), axis=1))
        policy = phi.Policy(automaton=counts.automaton, actions=actions, visits=counts.visits)
        behaviour = phi.Behaviour(counts.automaton, self.solver.explore(spec, counts, explore_key))
        one_turn = jax.tree.map(lambda x: jnp.asarray(x)[None], behaviour)
        return phi.Fit(policy, one_turn, trace, at_capacity, memory)
