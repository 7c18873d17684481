"""The feature map of clones: long memory, at a cost that does not depend on the alphabet."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import (
    Automaton,
    Cost,
    History,
    InputError,
    MapSpace,
    PlanningMap,
    Plans,
    Spec,
    count,
    setting,
)
from phimdp_plugins.feature_maps.clones import planning, training
from phimdp_plugins.feature_maps.clones.automata import Pruned, automaton_of, pruned
from phimdp_plugins.feature_maps.clones.imagining import imagined_value
from phimdp_plugins.feature_maps.clones.model import (
    CloneCounts,
    CloneModel,
    by_pair,
    m_step,
    parameter_cost,
    refreshed,
    renumbered,
    shares,
)
from phimdp_plugins.feature_maps.clones.moves import Moves, Steps, read_moves, room_for_moves
from phimdp_plugins.feature_maps.window import Window
from phimdp_plugins.planning.criteria import CODING_WEIGHT, planning_discount

HIDDEN, FEWEST_CLONES, MOST_CLONES = 1_024, 8, 32  # few observations must each hide more
MOST_NODES = 16  # for one observation
ROUNDS = (3, 1)  # of planning: for the controller to report, and for the explorer
CAUTION = 0.5  # standard errors of a reward, taken off for the first and added for the second


class Learned(NamedTuple):
    """What a fit leaves behind."""

    moves: Moves
    counts: CloneCounts
    openings: Array  # [O]: the share of each first observation
    graphs: Pruned  # stacked [2]
    value: Array  # []: what the first earns in the model
    saved: Array  # [] bits, against a model with no memory


@dataclasses.dataclass(frozen=True)
class Clones(PlanningMap):
    """The policy graph of a model in which each observation has hidden states of its own."""

    clones: int | None = setting(
        None, "Hidden states for each observation; by default 8 to 32.", ge=2, le=64
    )
    min_observations: int = setting(1, "With fewer observations, it sits out.", ge=1)
    more_states: int = setting(352, "The most states beyond one an observation.", ge=1, le=8_192)
    updates: int = setting(60, "Updates of stepwise EM at each fit.", ge=1, le=100_000)

    compactable = True

    def check(self, spec: Spec) -> None:
        if spec.num_observations < self.min_observations:
            raise InputError(
                f"feature_map: clones are set to need {self.min_observations} observations"
            )

    def capacity(self, spec: Spec) -> int:
        seen = spec.num_observations
        return min(seen + self.more_states, seen * self._nodes(spec))

    def first_memory(self, spec: Spec, history: History) -> Learned:
        size, seen, clones = room_for_moves(spec), spec.num_observations, self._clones(spec)
        edges = (3, size, self._nodes(spec))
        shapes = ((self.capacity(spec),), (self.capacity(spec),), (seen,), edges)
        return Learned(
            Moves(jnp.zeros(size, "i4"), jnp.full(size, -1, "i4"), *jnp.zeros((2, size), "f")),
            CloneCounts(jnp.zeros((size, clones, clones), "f"), jnp.zeros((seen, clones), "f")),
            jnp.zeros(seen, jnp.float32),
            Pruned(*(jnp.zeros((len(ROUNDS), *shape), jnp.int32) for shape in shapes)),
            jnp.float32(0),
            jnp.float32(0),
        )

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        return self.resume(spec, history, cost, key, self.first_memory(spec, history))

    def resume(
        self, spec: Spec, history: History, cost: Cost, key: Array, memory: Learned
    ) -> MapSpace:
        moves, steps, has_room = read_moves(spec, history)
        # If an observation and an action always have one outcome, there is nothing to remember.
        is_needed = has_room & jnp.any((moves.counts > 0) & (shares(moves) < 1))
        idle = jnp.float32(-jnp.inf)
        learned = jax.lax.cond(
            is_needed,
            lambda: self._learn(spec, history, moves, steps, memory, key),
            lambda: memory._replace(value=idle, saved=idle),
        )
        return _CloneSpace(spec, history, cost, learned)

    def plans(self, spec: Spec, history: History, memory: Learned) -> Plans:
        # The hopeful plan seldom ends an episode, so the best one explores too, with random bursts.
        graphs = jax.tree.map(lambda stacked: stacked[jnp.array([0, 1, 0, 0])], memory.graphs)
        automata = jax.vmap(lambda graph: automaton_of(graph, spec.num_actions))(graphs)
        return Plans(automata, graphs.actions, memory.value)

    def value(self, spec: Spec, memory: Learned, automaton: Automaton, actions: Array) -> Array:
        model = m_step(memory.moves, memory.counts)
        return imagined_value(spec, model, memory.openings, automaton, actions)

    def _learn(
        self, spec: Spec, history: History, moves: Moves, steps: Steps, last: Learned, key: Array
    ) -> Learned:
        noise_key, train_key, plan_key = jax.random.split(key, 3)
        earlier = renumbered(moves, last.moves, last.counts)
        counts = refreshed(moves, earlier, noise_key)
        fit = training.train(moves, counts, steps, history.length, self.updates, train_key)
        plain = CODING_WEIGHT * parameter_cost(moves, moves.counts[:, None, None])
        plain -= jnp.sum(moves.counts * jnp.log(shares(moves) + 1e-30))
        own = fit.surprise + CODING_WEIGHT * parameter_cost(moves, fit.counts.blocks)
        # That price of the parameters is far too high, as most clones stay alike. So where there is
        # an earlier model, the steps that it has not seen say what the clones save.
        since = jnp.int32(last.moves.counts.sum())
        ahead = history.length * training.advantage(moves, earlier, steps, since, history.length)
        saved = jnp.where((since > 0) & (since < history.length), ahead, plain - own) / math.log(2)
        # In a continuing task the one start says little, so a plan should do well from anywhere.
        opens = history.valid & (history.first | (not spec.episodic))
        openings = jnp.zeros_like(last.openings).at[history.observations].add(opens) / opens.sum()
        model = m_step(moves, fit.counts)
        graphs = self._planned(spec, history, model, fit.counts, openings, steps, plan_key)
        learned = Learned(moves, fit.counts, openings, graphs, last.value, saved)
        best = jax.tree.map(lambda stacked: stacked[0], graphs)
        automaton = automaton_of(best, spec.num_actions)
        return learned._replace(value=self.value(spec, learned, automaton, best.actions))

    def _planned(
        self,
        spec: Spec,
        history: History,
        model: CloneModel,
        counts: CloneCounts,
        openings: Array,
        steps: Steps,
        key: Array,
    ) -> Pruned:
        batch_key, pick_key = jax.random.split(key)
        sample, _ = training.random_batch(steps, history.length, batch_key)
        beliefs = training.clone_filter(model, sample).beliefs[training.SETTLING :]
        seen = sample.observation[training.SETTLING :].ravel()
        beliefs = beliefs.reshape(len(seen), -1)
        beliefs = planning.typical_beliefs(model, seen, beliefs, pick_key, self._nodes(spec))
        graphs = []
        for rewards, rounds in zip(_objectives(spec, history, model, counts), ROUNDS, strict=True):
            problem = planning.problem_of(model, rewards, openings, planning_discount(spec))
            plan = planning.plan(problem, beliefs, rounds)
            graphs.append(pruned(problem, plan, self.capacity(spec)))
        return jax.tree.map(lambda *tables: jnp.stack(tables), *graphs)

    def _clones(self, spec: Spec) -> int:
        fitting = 2 ** int(math.log2(max(HIDDEN / spec.num_observations, 1)))
        return self.clones or min(max(fitting, FEWEST_CLONES), MOST_CLONES)

    def _nodes(self, spec: Spec) -> int:
        return min(self._clones(spec), MOST_NODES)


def _objectives(
    spec: Spec, history: History, model: CloneModel, counts: CloneCounts
) -> tuple[Array, Array]:
    """[O, A, C] each: cautious rewards, and hopeful ones. An untried action leads nowhere."""
    rewards = planning.mean_rewards(model, spec.num_actions)
    pairs = spec.num_observations * spec.num_actions
    visits = by_pair(model.moves, counts.blocks.sum(2), pairs).reshape(rewards.shape)
    is_tried = visits.sum(2, keepdims=True) > 0
    spread = jnp.std(history.rewards, where=history.valid)
    error = CAUTION * jnp.where(spread > 0, spread, 1) / jnp.sqrt(visits + 1)
    horizon = 1 / (1 - planning_discount(spec))
    worst = horizon * jnp.minimum((rewards - error).min(), 0) - error
    # Under masks, an action that was never tried was most likely never allowed.
    hope = worst if spec.masked else horizon * jnp.maximum((rewards + error).max(), 0)
    return jnp.where(is_tried, rewards - error, worst), jnp.where(is_tried, rewards + error, hope)


class _CloneSpace(MapSpace):
    """One map. Its cost is that of the last observation alone, less what the clones save."""

    def __init__(self, spec: Spec, history: History, cost: Cost, learned: Learned) -> None:
        super().__init__(spec, history, cost)
        self._learned = learned

    def first(self) -> tuple[()]:
        return ()

    def automaton(self, phi: tuple[()]) -> Automaton:
        graph = jax.tree.map(lambda stacked: stacked[0], self._learned.graphs)
        return automaton_of(graph, self.spec.num_actions)

    def bits(self, phi: tuple[()]) -> Array:
        plain = count(self.spec, Window(k=1).automaton(self.spec), self.history)
        return self.cost.bits(plain) - self._learned.saved

    def memory(self) -> Learned:
        return self._learned
