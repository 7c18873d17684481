"""Logged steps on the host."""

from typing import NamedTuple

import numpy as np

from phimdp_jax.core.record import record_of
from phimdp_jax.core.senses import Senses

FEWEST_STEPS = 50  # below this, errors are far from normal
SAME_LENGTH = 0.05  # episodes may differ by this share, as missed trials make them, and be fixed


class LoggedSteps(NamedTuple):
    """Arrays [N]. The first six are as in a `History`."""

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_observations: np.ndarray
    terminated: np.ndarray
    first: np.ndarray
    episodes: np.ndarray  # int, ascending; a step after a gap is `first` in the same episode
    weights: np.ndarray  # float64: 1 / propensity, or 1 if that is unknown

    def take(self, chosen: np.ndarray) -> "LoggedSteps":
        """The steps in `chosen` [N] bool. A step whose predecessor is left out becomes `first`."""
        first = self.first | ~np.append(False, chosen[:-1])
        return LoggedSteps(*(column[chosen] for column in self._replace(first=first)))

    def read_by(self, senses: Senses | None) -> "LoggedSteps":
        """With symbols in place of readings [N, D], if it has those."""
        if senses is None or self.observations.ndim == 1:
            return self
        record = record_of(self._asdict())
        symbols, steps = senses.symbols(record), record.steps
        return self._replace(observations=symbols[steps - 1], next_observations=symbols[steps])

    @property
    def openings(self) -> np.ndarray:
        """[N] bool: the first step of each episode."""
        return np.append(True, np.diff(self.episodes) != 0)

    @property
    def lengths(self) -> np.ndarray:
        """[episodes] int: the steps of each."""
        return np.diff(np.append(np.flatnonzero(self.openings), len(self.episodes)))

    @property
    def is_episodic(self) -> bool:
        """Whether most episodes terminate, so that their return is the natural measure."""
        return bool(2 * self.terminated.sum() > self.openings.sum())

    @property
    def has_fixed_length(self) -> bool:
        """Whether episodes terminate after a set time, in which actions then have no say."""
        lengths = self.lengths
        all_end = self.terminated.sum() >= max(len(lengths) - 1, 1)  # the last may be cut short
        return bool(all_end and lengths.std() <= SAME_LENGTH * lengths.mean())

    @property
    def length_varies(self) -> bool:
        """Whether a return is more than a reward per step, times the steps of an episode."""
        return self.is_episodic and not self.has_fixed_length
