"""The latent-state feature map: a POMDP is learned, and its policy graph is the automaton."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import (
    Automaton,
    Cost,
    Counts,
    History,
    InputError,
    LatentModel,
    MapSpace,
    PlanningMap,
    Plans,
    Spec,
    setting,
)
from phimdp_plugins.feature_maps.latent import widths as widening
from phimdp_plugins.feature_maps.latent.controllers import (
    SWEEPS,
    Planned,
    controller_value,
    plan_graphs,
)
from phimdp_plugins.feature_maps.latent.growing import Grown, catch_up, first_model
from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts, m_step
from phimdp_plugins.feature_maps.latent.sizing import KEPT_AT_MOST
from phimdp_plugins.feature_maps.latent.steps import Alphabet, num_symbols, read_steps
from phimdp_plugins.feature_maps.latent.training import Data
from phimdp_plugins.planning.pomdp import PolicyGraph

MAX_EDGES = 8_192  # nodes times observations, which sets the time of planning
FEWEST_NODES = 32
MOST_HIDDEN = max(widening.WIDTHS)
MAX_EVIDENCE = 1_000  # pseudo-counts, so that enough real steps can overrule the model


class Learned(NamedTuple):
    """What a fit leaves behind. The arrays have the widest width, and the most nodes."""

    grown: Grown
    alphabet: Alphabet
    planned: Planned


@dataclasses.dataclass(frozen=True)
class LatentStates(PlanningMap):
    """The policy graph of a learned POMDP, whose number of hidden states comes from the data."""

    max_hidden: int = setting(128, "The most hidden states.", ge=2, le=MOST_HIDDEN)
    max_states: int = setting(192, "The most nodes of the policy graph.", ge=2, le=2_048)
    updates: int = setting(120, "Gradient updates after states are split.", ge=1, le=100_000)
    reads_reward: bool = dataclasses.field(
        default=True,
        kw_only=True,
        metadata={"description": "Its plans may take the reward as evidence of the hidden state."},
    )

    compactable = True
    _added = ("reads_reward",)

    def without_reward(self) -> "LatentStates":
        return dataclasses.replace(self, reads_reward=False)

    def check(self, spec: Spec) -> None:
        if spec.fan_out:  # hundreds of observations that each say much need as many hidden states
            raise InputError("feature_map: latent needs dense counts")

    def capacity(self, spec: Spec) -> int:
        return min(self.max_states, max(MAX_EDGES // spec.num_observations, FEWEST_NODES))

    def first_memory(self, spec: Spec, history: History) -> Learned:
        width, plans = self._widths(spec, history)[-1], (len(SWEEPS), self.capacity(spec))
        actions, symbols, seen = spec.num_actions, num_symbols(history), spec.num_observations
        alphabet = Alphabet(
            symbol_of_level=jnp.zeros((actions, len(history.reward_levels)), jnp.int32),
            rewards=jnp.zeros((actions, symbols), jnp.float32),
            totals=jnp.zeros((actions, symbols, spec.num_outcomes), jnp.float32),
            openings=jnp.zeros(seen, jnp.float32),
            discount=jnp.float32(0),
        )
        graphs = PolicyGraph(
            actions=jnp.zeros(plans, jnp.int32),
            successors=jnp.zeros((*plans, actions, symbols, seen), jnp.int32),
            start=jnp.zeros((plans[0], seen), jnp.int32),
            beliefs=jnp.zeros((*plans, width), jnp.float32),
        )
        planned = Planned(graphs, jnp.ones(plans[0], jnp.int32), jnp.float32(0))
        return Learned(first_model(alphabet, width), alphabet, planned)

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        return self.resume(spec, history, cost, key, self.first_memory(spec, history))

    def resume(
        self, spec: Spec, history: History, cost: Cost, key: Array, memory: Learned
    ) -> MapSpace:
        widths, capacity = self._widths(spec, history), self.capacity(spec)
        steps, alphabet = read_steps(spec, history)
        data, (learn_key, plan_key) = Data(steps, history.length), jax.random.split(key)
        most = self._most_hidden(spec)
        grown = catch_up(widths, memory.grown, alphabet, data, learn_key, most, self.updates)

        def plan(width: int, counts: ExpectedCounts, *inputs: Any) -> Planned:
            counts = counts.resized(width)
            planned = plan_graphs(
                counts,
                *inputs,
                max_nodes=capacity,
                masked=spec.masked,
                reads_reward=self.reads_reward,
            )
            return jax.tree.map(_pad_like, planned, memory.planned)

        counts = grown.counts
        index = widening.holding(widths, counts.size)
        planned = widening.at_width(widths, index, plan, counts, alphabet, data, plan_key)
        full = counts.size >= min(int(KEPT_AT_MOST * most), most - 1)
        return _LatentSpace(spec, history, cost, Learned(grown, alphabet, planned), full)

    def plans(self, spec: Spec, history: History, memory: Learned) -> Plans:
        planned = memory.planned
        return Plans(_automata(history, memory), planned.graphs.actions, planned.value)

    def value(self, spec: Spec, memory: Learned, automaton: Automaton, actions: Array) -> Array:
        widths = [width for width in widening.WIDTHS if width <= len(memory.grown.counts.arrivals)]
        return widening.at_width(
            widths,
            widening.holding(widths, memory.grown.counts.size),
            lambda width, counts, *rest: controller_value(counts.resized(width), *rest),
            *(memory.grown.counts, memory.alphabet, automaton, actions),
        )

    def model(self, memory: Learned) -> LatentModel:
        return LatentModel(*memory.grown.counts, memory.alphabet.rewards)

    def _widths(self, spec: Spec, history: History) -> list[int]:
        return widening.usable_widths(spec, history, self._most_hidden(spec))

    def _most_hidden(self, spec: Spec) -> int:
        return self.max_hidden


def _pad_like(array: Array, like: Array) -> Array:
    room = [(0, n - m, 0) for n, m in zip(like.shape, array.shape, strict=True)]
    return jax.lax.pad(array, jnp.zeros((), array.dtype), room)


def _automata(history: History, learned: Learned) -> Automaton:
    """Stacked, by objective."""
    graphs, sizes, _ = learned.planned
    rewards = (history.reward_levels, learned.alphabet.symbol_of_level)
    return jax.vmap(lambda graph, size: graph.automaton(size, *rewards))(graphs, sizes)


class _LatentSpace(MapSpace):
    """One map. Its cost is the latent model's own code length, whatever the configured cost."""

    def __init__(
        self, spec: Spec, history: History, cost: Cost, learned: Learned, full: Array
    ) -> None:
        super().__init__(spec, history, cost)
        self._learned, self._full = learned, full

    def first(self) -> tuple[()]:
        return ()

    def automaton(self, phi: tuple[()]) -> Automaton:
        return jax.tree.map(lambda stacked: stacked[0], _automata(self.history, self._learned))

    def counts(self, phi: tuple[()]) -> Counts:
        """For a solver. The prior is what the model predicts from each node's belief."""
        counts, expected = super().counts(phi), self._learned.grown.counts
        alphabet = self._learned.alphabet
        model, beliefs = m_step(expected), self._learned.planned.graphs.beliefs[0]
        by_symbol = jnp.einsum("ns,arst,axt->naxr", beliefs, model.transitions, model.emissions)
        is_level = alphabet.rewards[:, :, None] == self.history.reward_levels[None, None]
        evidence = jnp.minimum(beliefs @ expected.visits.T, MAX_EVIDENCE)
        prior = jnp.einsum("naxr,arl,na->naxl", by_symbol, jnp.float32(is_level), evidence)
        return dataclasses.replace(counts, prior=prior)

    def bits(self, phi: tuple[()]) -> Array:
        return self._learned.grown.bits

    def at_capacity(self, phi: tuple[()]) -> Array:
        return self._full

    def memory(self) -> Learned:
        return self._learned
