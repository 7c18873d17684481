"""The exact model of an environment, stored sparsely."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from phimdp_jax.support.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Every outcome of every hidden state and action, as E entries sorted by row.

    The outcomes of `state` and `action` are entries `offsets[row]` to `offsets[row + 1]`, with
    `row = state * num_actions + action`. One more row, the last, is the start of an episode.
    """

    num_actions: int  # the number of actions
    offsets: np.ndarray  # [states * actions + 2] int: where each row starts, and the last one ends
    probability: np.ndarray  # [E] float64: positive, and summing to 1 in each row
    next_state: np.ndarray  # [E] int: the hidden state that follows
    observation: np.ndarray  # [E] int: what the agent then sees
    reward: np.ndarray  # [E] float64: what the step pays
    terminated: np.ndarray  # [E] bool: whether the episode ends
    discount: float | None = None  # below 1, if the problem is scored by its discounted return

    def __post_init__(self) -> None:
        sums = np.diff(np.concatenate([[0], np.cumsum(self.probability)])[self.offsets])
        wrong = np.flatnonzero(~(np.abs(sums - 1) < 1e-6))
        if wrong.size:
            state, action = divmod(int(wrong[0]), self.num_actions)
            row = "the start" if wrong[0] == self.start_row else f"state {state}, action {action}"
            raise InputError(f"the probabilities of {row} sum to {sums[wrong[0]]:g}, not 1")

    @classmethod
    def from_rules(
        cls,
        num_states: int,
        num_actions: int,
        start: Iterable[tuple[float, int, int]],
        outcomes: Callable[[int, int], Iterable[tuple[float, ...]]],
    ) -> "Model":
        """Tabulate a small model.

        `start` lists (probability, state, observation). `outcomes(state, action)` lists
        (probability, next state, observation, reward), with a fifth item if the episode terminates.
        """
        rows = [outcomes(s, a) for s in range(num_states) for a in range(num_actions)]
        rows.append([(*entry, 0.0) for entry in start])
        kept = [[(*entry, False)[:5] for entry in row if entry[0] > 0] for row in rows]
        columns = np.array([entry for row in kept for entry in row], np.float64).T
        return cls(
            num_actions=num_actions,
            offsets=np.cumsum([0, *map(len, kept)]),
            probability=columns[0],
            next_state=columns[1].astype(np.int32),
            observation=columns[2].astype(np.int32),
            reward=columns[3],
            terminated=columns[4].astype(bool),
        )

    @property
    def start_row(self) -> int:
        """The row that holds the start of an episode."""
        return len(self.offsets) - 2

    @property
    def num_states(self) -> int:
        """The number of hidden states."""
        return self.start_row // self.num_actions

    @property
    def reward_values(self) -> tuple[float, ...]:
        """The rewards that a step can give, ascending."""
        return tuple(np.unique(self.reward[: self.offsets[self.start_row]]).tolist())

    def entries(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries of all `rows`, and for each entry the position of its row in `rows`."""
        sizes = self.offsets[rows + 1] - self.offsets[rows]
        owner = np.repeat(np.arange(len(rows)), sizes)
        shift = self.offsets[rows] - (np.cumsum(sizes) - sizes)
        return np.arange(len(owner)) + shift[owner], owner

    def cumulative(self) -> np.ndarray:
        """[E] float64: each entry's probability plus those before it in its row; rows end at 1."""
        running = np.cumsum(self.probability)
        before = np.concatenate([[0], running])[self.offsets[:-1]]
        running -= np.repeat(before, np.diff(self.offsets))
        running[self.offsets[1:] - 1] = 1
        return running
