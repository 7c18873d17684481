"""A perception chooses what to look at: it turns readings into the symbols that automata read."""

import abc
from collections.abc import Sequence

import numpy as np

from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.component import Component


class Perception(Component, abc.ABC):
    """Learns tests on the readings of `spec.sensors`. It runs on the host, in NumPy.

    Its methods are pure: all their chance comes from `rng`. Whatever they return has at most
    `most_tests` different tests.
    """

    kind = "perception"

    @property
    @abc.abstractmethod
    def num_symbols(self) -> int:
        """The size of the agent's alphabet. `senses` need not use all of it."""

    @abc.abstractmethod
    def senses(
        self,
        spec: Spec,
        record: Record,
        last: Senses | None,
        most_tests: int,
        rng: np.random.Generator,
    ) -> Senses:
        """The symbols for the agent's next fit, which reads its whole history afresh.

        `last` are those of the fit before. The agent builds on that fit only if no more than their
        thresholds and weights have changed, and three moments in four keep their symbol. So keep
        them unless others are clearly better.
        """

    def reflexes(
        self,
        spec: Spec,
        record: Record,
        best: Sequence[Senses],
        most_tests: int,
        rng: np.random.Generator,
    ) -> Sequence[Senses]:
        """Optionally, trees whose symbols are actions, the likeliest first.

        They need no automaton, and compete with the agent's controller in trials. `best` are the
        few that have earned most so far, in order.
        """
        return ()
