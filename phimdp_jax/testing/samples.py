"""Small problems, histories and partners to try a component with."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.counts import Counts, count
from phimdp_jax.core.history import BLOCK, History
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.cost import Cost, StateSumCost
from phimdp_jax.interfaces.feature_map import FeatureMap, MapSpace, Splits

# No two sizes are equal, so that a mixed-up axis shows.
SPECS = (
    Spec(("a", "b"), ("x", "y", "z"), rewards=(-10.0, -1.0, 0.0, 2.0, 5.0)),
    Spec(("a", "b", "c"), ("x", "y", "z", "w"), episodic=True),
)
LONG, SHORT = 700, 3
DISCOVERED_REWARDS = (-1.0, 2.0)


def history(spec: Spec, length: int, padding_seed: int = 0) -> History:
    """Random steps whose rewards follow from the observation before last, then other steps."""
    rewards = np.array(spec.rewards or DISCOVERED_REWARDS, np.float32)
    real, padding = (np.random.default_rng(s).random((4, BLOCK)) for s in (0, 1 + padding_seed))
    draws = np.where(np.arange(BLOCK) < length, real, padding)
    following = (draws[0] * spec.num_observations).astype(np.int32)
    ends = spec.episodic & (draws[1] < 0.1)
    first = np.append(True, ends[:-1])
    observations = np.where(first, 0, np.roll(following, 1)).astype(np.int32)
    level = np.where(draws[2] < 0.9, np.append(0, observations[:-1]) % 2, draws[2] * 1e3)
    unused_levels = np.full(0 if spec.rewards else 4, np.inf, np.float32)
    columns: dict[str, Any] = {
        "observations": observations,
        "actions": (draws[3] * spec.num_actions).astype(np.int32),
        "rewards": rewards[level.astype(int) % len(rewards)],
        "next_observations": following,
        "terminated": ends & (draws[1] < 0.07),  # the other ends are truncations
        "first": first,
        "length": np.int32(length),
        "reward_levels": np.append(rewards, unused_levels),
    }
    return History(**columns)


def histories(spec: Spec) -> History:
    """Stacked: a long history, a very short one, and the long one with other padding."""
    three = (history(spec, LONG), history(spec, SHORT), history(spec, LONG, padding_seed=1))
    return jax.tree.map(lambda *arrays: np.stack(arrays), *three)


def reactive_counts(spec: Spec, history: History, padding: int) -> Counts:
    """The counts when the state is the last observation, with `padding` states that are unused."""
    seen = jnp.arange(spec.num_observations, dtype=jnp.int32)
    shape = (spec.num_observations + padding, spec.num_actions, spec.num_observations)
    automaton = Automaton(
        start=seen, next_state=jnp.broadcast_to(seen, shape), num_states=jnp.int32(len(seen))
    )
    return count(spec, automaton, history)


@dataclasses.dataclass(frozen=True)
class PlainCost(StateSumCost):
    """The entropy of the rewards, and four bits a state."""

    def state_terms(self, outcomes: Array, overall: Array) -> Array:
        rewards = outcomes.sum(1)
        shares = rewards / jnp.maximum(rewards.sum(1, keepdims=True), 1)
        return 4 - xlogy(rewards, shares).sum() / jnp.log(2)


@dataclasses.dataclass(frozen=True)
class RecentParities(FeatureMap):
    """Three maps: the parities of the last one, two or three observations."""

    has_splits = True

    def capacity(self, spec: Spec) -> int:
        return 8

    def space(self, spec: Spec, history: History, cost: Cost, key: Array) -> MapSpace:
        return _Depths(spec, history, cost)


class _Depths(MapSpace):
    def first(self) -> Array:
        return jnp.int32(1)

    def automaton(self, phi: Array) -> Automaton:
        parity = jnp.arange(self.spec.num_observations, dtype=jnp.int32) % 2
        shifted = jnp.int32(2 * jnp.arange(8)[:, None, None] + parity[None, None]) % (1 << phi)
        return Automaton(
            start=parity, next_state=shifted.repeat(self.spec.num_actions, 1), num_states=1 << phi
        )

    def propose(self, phi: Array, key: Array) -> tuple[Array, Array]:
        return (phi + jax.random.bernoulli(key, jnp.float32(0.5))) % 3 + 1, jnp.float32(0)

    def splits(self) -> Splits:
        changes = jnp.diff(jax.vmap(self.bits)(jnp.arange(1, 4)), prepend=0)
        return Splits(jnp.array([0, 0, 1]), changes, jnp.array([2, 2, 4]), depth=3)

    def from_splits(self, chosen: Array, held_back: Array) -> tuple[Array, Array]:
        return jnp.int32(jnp.max(chosen * jnp.arange(1, 4))), jnp.array(True)
