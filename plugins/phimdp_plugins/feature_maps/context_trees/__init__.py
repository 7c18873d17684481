"""Markov context trees over observations, actions and rewards."""

import dataclasses
from typing import ClassVar

from jax import Array

from phimdp_jax import Cost, FeatureMap, History, InputError, MapSpace, Spec, setting
from phimdp_plugins.feature_maps.context_trees.pool import PoolLimits
from phimdp_plugins.feature_maps.context_trees.space import TreeSpace
from phimdp_plugins.feature_maps.context_trees.symbols import ACTION, OBSERVATION, REWARD, Alphabet

CHILDREN_PER_SPLIT = 8  # on average; with a large alphabet, most children are never visited
MAX_INDEX_CELLS = 8_000_000  # large alphabets get shallower trees, but always two whole steps
SPARSE_DEPTH = 4  # each level still ranks every pair of a node and an observation


@dataclasses.dataclass(frozen=True)
class ContextTree(FeatureMap):
    """Trees whose levels read the symbols of `frame` from each step, newest step first."""

    max_depth: int = setting(16, "The most symbols that a state remembers.", ge=1, le=128)
    max_states: int = setting(
        128,
        "The most leaves, besides two per observation (one with sparse counts).",
        ge=1,
        le=50_000,
    )
    max_splits: int = setting(
        192, "How many contexts may be split, besides one per observation.", ge=1, le=8_192
    )
    max_width: int = setting(
        64, "How many of them may have one depth, besides one per observation.", ge=1, le=8_192
    )

    has_splits = True
    frame: ClassVar[tuple[str, ...]]

    def capacity(self, spec: Spec) -> int:
        # Room for the root's split, and for one more that has a leaf for every observation.
        return self.max_states + (1 if spec.fan_out else 2) * spec.num_observations

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        alphabet = Alphabet(spec, self.frame, history.reward_levels.shape[0])
        width = self.max_width + spec.num_observations
        slots = min(
            CHILDREN_PER_SPLIT * self.max_width + 2 * alphabet.widest, width * alphabet.widest
        )
        cells = slots * spec.num_actions * spec.num_outcomes * alphabet.num_levels
        affordable = SPARSE_DEPTH if spec.fan_out else MAX_INDEX_CELLS // cells
        depth = min(self.max_depth, max(affordable, 2 * alphabet.period))
        size = min(self.max_splits + spec.num_observations, width * depth)
        limits = PoolLimits(depth, width, size, slots)
        return TreeSpace(spec, history, cost, alphabet, limits, self.capacity(spec))


@dataclasses.dataclass(frozen=True)
class ActionObservationTree(ContextTree):
    """The paper's Markov action-observation context trees."""

    frame = (OBSERVATION, ACTION)
    compactable = True


@dataclasses.dataclass(frozen=True)
class ObservationTree(ContextTree):
    """Markov context trees over observations alone."""

    frame = (OBSERVATION,)
    compactable = True


@dataclasses.dataclass(frozen=True)
class RewardTree(ContextTree):
    """Markov context trees that see past rewards, as well as observations and actions."""

    frame = (OBSERVATION, REWARD, ACTION)
    compactable = True

    def without_reward(self) -> None:
        return None

    def check(self, spec: Spec) -> None:
        if spec.fan_out:  # its automaton alone is as large as dense counts
            raise InputError("feature_map: markov-roct needs dense counts")
