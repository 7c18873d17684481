"""The symbols that a tree reads at each depth.

A node is its path from the root, newest symbol first: (o_t, a_{t-1}, o_{t-1}, ...). Before the
start of a continuing task every symbol is 0. Before the start of an episode there is a marker, one
past the last real symbol, which no tree looks behind.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import History, Spec

OBSERVATION, ACTION, REWARD = "observation", "action", "reward"


@dataclasses.dataclass(frozen=True)
class Alphabet:
    spec: Spec
    frame: tuple[str, ...]  # the symbols of one step, starting with its observation
    num_levels: int

    @property
    def period(self) -> int:
        return len(self.frame)

    @property
    def sizes(self) -> np.ndarray:
        """[period]: the number of real symbols at each place of the frame."""
        spec = self.spec
        sizes = {OBSERVATION: spec.num_observations, ACTION: spec.num_actions}
        return np.array([sizes.get(kind, self.num_levels) for kind in self.frame], np.int32)

    @property
    def widest(self) -> int:
        """B, the most children that a node can have."""
        return int(self.sizes.max()) + self.spec.episodic

    @property
    def blanks(self) -> np.ndarray:
        """[period]: what is read before the start."""
        return self.sizes * self.spec.episodic

    def children(self, depth: Array, reward_levels: Array) -> Array:
        """[..., B] bool: the symbols that can follow a node of `depth` [...]."""
        place = depth[..., None] % self.period
        symbols = jnp.expand_dims(jnp.arange(self.widest), range(depth.ndim))
        size = jnp.asarray(self.sizes)[place]
        in_use = size
        if REWARD in self.frame:
            levels = jnp.isfinite(reward_levels).sum()
            in_use = jnp.where(place == self.frame.index(REWARD), levels, size)
        # The marker can only come straight after an observation.
        follows_observation = (depth[..., None] > 0) & (place == 1 % self.period)
        return (symbols < in_use) | (self.spec.episodic & follows_observation & (symbols == size))

    def reader(self, history: History, max_depth: int) -> Callable[[Array, Array, int], Array]:
        """`read(depth, start, count)`: the symbol at `depth` of `count` steps from `start`."""
        by_kind = {ACTION: history.actions, REWARD: history.reward_symbols}
        rows = [history.observations] + [
            jnp.where(history.first, blank, jnp.roll(by_kind[kind], 1))
            for kind, blank in zip(self.frame[1:], self.blanks[1:], strict=True)
        ]
        # Stacking and padding would fuse into one loop that branches at every step.
        streams = jnp.zeros((self.period, max_depth + len(rows[0])), jnp.int32)
        for place, row in enumerate(rows):
            streams = jax.lax.dynamic_update_slice(streams, row[None], (place, max_depth))
        firsts = jnp.pad(history.first, (max_depth + 1, 0))

        def read(depth: Array, start: Array, count: int) -> Array:
            back, place = jnp.divmod(depth, self.period)
            at = max_depth + start - back
            symbols = jax.lax.dynamic_slice(streams, (place, at), (1, count))[0]
            if self.spec.episodic and self.period == 1:  # no action is there to carry the marker
                began = jax.lax.dynamic_slice_in_dim(firsts, at + 2, count)
                return jnp.where(began & (depth > 0), self.blanks[0], symbols)
            return symbols

        return read

    def is_marker(self, depth: Array, symbol: Array) -> Array:
        """Whether the `symbol` read at `depth` marks the start of an episode."""
        return symbol == jnp.asarray(self.sizes)[depth % self.period]

    def describe(self, paths: Array) -> Array:
        """Paths [..., D] in the coding of `Automaton.contexts`."""
        seen, actions = self.spec.num_observations, self.spec.num_actions
        bases = {OBSERVATION: 0, ACTION: seen, REWARD: seen + actions}
        places = np.arange(paths.shape[-1])[(None,) * (paths.ndim - 1)] % self.period
        codes = paths + np.array([bases[kind] for kind in self.frame])[places]
        marker = seen + actions + self.num_levels * (REWARD in self.frame)
        return jnp.where(paths < 0, -1, jnp.where(paths == self.sizes[places], marker, codes))
