"""The space of Markov trees, with the paper's proposal (its section 3.1)."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import Automaton, Cost, Counts, History, MapSpace, Spec, Splits, StateSumCost
from phimdp_plugins.feature_maps.context_trees import leaves as compiling
from phimdp_plugins.feature_maps.context_trees.pool import ROOT, PoolLimits, build_pool
from phimdp_plugins.feature_maps.context_trees.shrinkage import ancestral_prior
from phimdp_plugins.feature_maps.context_trees.symbols import Alphabet

MAX_KEPT_COUNTS = 2_000_000  # past this, a tree's counts come from rereading the history
CELLS_PER_STEP = 10  # keeping this many counts takes about as long as rereading one step


class Summary(NamedTuple):
    """What the pool keeps of a context."""

    terms: Array | None  # [T], if the cost is a sum over states
    counts: Array | None  # [A, X, R], if they are worth their room
    visited: Array | None  # [] bool, if counts are sparse


class Tree(NamedTuple):
    internal: Array  # [M] bool: the pool's nodes that are split
    locked: Array  # [M] bool: the unmergeable ones, and all that they need
    held_back: Array | bool = False  # [] bool: on the way here, a larger tree did not fit


class TreeSpace(MapSpace):
    """A tree is Markov exactly when the link of each internal node is internal too."""

    def __init__(
        self,
        spec: Spec,
        history: History,
        cost: Cost,
        alphabet: Alphabet,
        limits: PoolLimits,
        capacity: int,
    ) -> None:
        super().__init__(spec, history, cost)
        self.alphabet, self.limits, self.capacity = alphabet, limits, capacity
        cells = limits.depth * limits.width * alphabet.widest
        cells *= spec.num_actions * spec.num_outcomes * alphabet.num_levels
        # Counts by level give the true sums of rewards only if each reward is a level.
        self._levels_are_exact = alphabet.num_levels == len(spec.rewards or ())
        worth_keeping = self._levels_are_exact and cells <= CELLS_PER_STEP * len(history.actions)
        keeps = cells <= MAX_KEPT_COUNTS and (worth_keeping or not isinstance(cost, StateSumCost))

        def summarise(counts: Array, overall: Array) -> Summary:
            kept = counts if keeps else None
            visited = counts.sum() > 0 if spec.fan_out else None
            if isinstance(cost, StateSumCost):
                return Summary(cost.state_terms(counts, overall).ravel(), kept, visited)
            return Summary(None, kept, visited)

        self.pool = pool = build_pool(alphabet, history, limits, summarise)
        self.children = alphabet.children(pool.depth, history.reward_levels)
        self._is_root = jnp.arange(limits.size) == ROOT
        self._more_contexts = self.children.sum(1, dtype=jnp.int32) - ~self._is_root
        self._stand_ins = None
        if spec.fan_out:  # below the first level, a node's unvisited children share one leaf
            unvisited = self.children & ~pool.below.visited & ~self._is_root[:, None]
            symbols = jnp.arange(alphabet.widest)[None]
            self._stand_ins = jnp.where(unvisited, unvisited.argmax(1, keepdims=True), symbols)
            self.children &= self._stand_ins == symbols
        self._more_states = self.children.sum(1, dtype=jnp.int32) - ~self._is_root
        self._needs = self._closure(jnp.eye(limits.size, dtype=bool))
        self._needed_by = self._needs.T
        if isinstance(cost, StateSumCost):
            terms = pool.below.terms
            own = jnp.where(self._is_root[:, None], 0, terms[pool.parent, pool.symbol])
            self._more_terms = ((terms * self.children[..., None]).sum(1) - own).T

    def _closure(self, rows: Array) -> Array:
        """`rows` [M, ...], each joined with the rows of all the nodes that its node needs."""

        def widen(_: int, rows: Array) -> Array:
            return rows | rows[self.pool.parent] | rows[self.pool.link]

        return jax.lax.fori_loop(0, self.limits.depth, widen, rows)

    def first(self) -> Tree:
        return Tree(self._is_root, self._is_root, jnp.array(False))

    def num_states(self, internal: Array) -> Array:
        return jnp.sum(self._more_states * internal, dtype=jnp.int32)

    def permits(self, tree: Tree) -> tuple[Array, Array]:
        """The nodes [M] with Markov-split permits, and those with Markov-merge permits.

        Unvisited leaves are not in the pool, which makes them unsplittable. The pool and the locks
        are closed, so a node's own permit implies those of the nodes that must move with it.
        """
        pool = self.pool
        can_split = pool.usable & ~tree.internal & tree.internal[pool.parent]
        is_parent = jnp.zeros_like(tree.internal).at[pool.parent].max(tree.internal)
        return can_split, tree.internal & ~tree.locked & ~is_parent

    def propose(self, phi: Tree, key: Array) -> tuple[Tree, Array]:
        coin, position = jax.random.uniform(key, (2,), jnp.float32)
        can_split, can_merge = self.permits(phi)
        splits, merges = can_split.sum(), can_merge.sum()
        splitting = (merges == 0) | ((splits > 0) & (coin < 0.5))
        options = jnp.where(splitting, splits, merges)
        ranks = jnp.cumsum(jnp.where(splitting, can_split, can_merge), dtype=jnp.int16)
        node = jnp.sum(ranks <= jnp.int16(position * options))
        moved = jnp.where(
            splitting, phi.internal | self._needs[node], phi.internal & ~self._needed_by[node]
        )
        possible = (options > 0) & (self.num_states(moved) <= self.capacity)
        held_back = phi.held_back | ((options > 0) & ~possible)
        new = Tree(jnp.where(possible, moved, phi.internal), phi.locked, held_back)

        new_splits, new_merges = (permit.sum() for permit in self.permits(new))
        forward = _chance(options, jnp.where(splitting, merges, splits))
        backward = jnp.where(
            splitting, _chance(new_merges, new_splits), _chance(new_splits, new_merges)
        )
        return new, jnp.where(possible, jnp.log(backward / forward), 0)

    def label(self, old: Tree, new: Tree, lowered: Array) -> tuple[Tree, Array]:
        """A split that lowers the cost becomes unmergeable: it has no way back, so it is kept."""
        added = new.internal & ~old.internal
        helped = lowered & added.any()
        node = jnp.max(jnp.where(added, jnp.arange(len(added)), ROOT))  # it follows all it needs
        return new._replace(locked=new.locked | (helped & self._needs[node])), helped

    def share(self, maps: Tree) -> Tree:
        locked = maps.locked.any(0)
        fits = (jax.vmap(self.num_states)(maps.internal | locked[None]) <= self.capacity)[:, None]
        locked = locked[None] & fits
        return maps._replace(internal=maps.internal | locked, locked=maps.locked | locked)

    def bits(self, phi: Tree) -> Array:
        if isinstance(self.cost, StateSumCost):
            sums = jnp.sum(jnp.where(phi.internal, self._more_terms, 0), axis=1)
            # The paper's cost counts every context, whether or not it shares its leaf.
            contexts = jnp.sum(self._more_contexts * phi.internal, dtype=jnp.int32)
            return self.cost.total(sums, contexts)
        if self.pool.below.counts is None:
            return super().bits(phi)
        return self.cost.bits(self._pooled_counts(phi))

    def _pooled_counts(self, phi: Tree) -> Counts:
        leaves = self._leaves(phi)
        outcomes = self.pool.below.counts[leaves.parent, leaves.symbol]
        outcomes *= (jnp.arange(self.capacity) < leaves.size)[:, None, None, None]
        return Counts.from_outcomes(self.automaton(phi), outcomes, self.history)

    def _leaves(self, tree: Tree) -> compiling.Leaves:
        leaves = compiling.find_leaves(
            self.pool, self.children, tree.internal, self.capacity, self.limits.depth
        )
        if self._stand_ins is None:
            return leaves
        return leaves._replace(walk=jnp.take_along_axis(leaves.walk, self._stand_ins, 1))

    def automaton(self, phi: Tree) -> Automaton:
        depth = compiling.height(self.pool, phi.internal)
        return compiling.compile_tree(
            self.alphabet, self._leaves(phi), depth, self.history.reward_levels
        )

    def counts(self, phi: Tree) -> Counts:
        pooled = self.pool.below.counts is not None and self._levels_are_exact
        counts = self._pooled_counts(phi) if pooled else super().counts(phi)
        depth = compiling.height(self.pool, phi.internal)
        prior = ancestral_prior(self.pool, self._leaves(phi), phi.locked, depth, counts.outcomes)
        return dataclasses.replace(counts, prior=prior)

    def at_capacity(self, phi: Tree) -> Array:
        deepest = compiling.height(self.pool, phi.internal) == self.limits.depth
        crowded = self.pool.usable[-1] & (2 * phi.internal.sum() > self.limits.size)
        # A split that is refused after the best tree was found leaves no mark on that tree.
        grown = self.num_states(phi.internal) + self._more_states
        full = jnp.any(self.permits(phi)[0] & (grown > self.capacity))
        return phi.held_back | full | deepest | crowded

    def splits(self) -> Splits:
        assert isinstance(self.cost, StateSumCost)
        total, nothing = self.cost.total, jnp.zeros(len(self._more_terms), jnp.float32)
        bits = jax.vmap(total)(self._more_terms.T, self._more_contexts)
        bits -= total(nothing, jnp.int32(0))
        bits = jnp.where(self.pool.usable, bits, jnp.inf)
        return Splits(self.pool.parent, bits, self._more_states, self.limits.depth)

    def from_splits(self, chosen: Array, held_back: Array) -> tuple[Tree, Array]:
        def widen(_: int, internal: Array) -> Array:
            return internal.at[self.pool.parent].max(internal).at[self.pool.link].max(internal)

        internal = jax.lax.fori_loop(0, self.limits.depth, widen, chosen)
        return Tree(internal, chosen, held_back), self.num_states(internal) <= self.capacity


def _chance(options: Array, other_options: Array) -> Array:
    """The chance of one move. A fair coin picks its kind, unless only one kind is possible."""
    return jnp.where(other_options > 0, jnp.float32(0.5), 1) / jnp.maximum(options, 1)
