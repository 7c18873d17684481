"""A perception."""

import dataclasses

import numpy as np

from phimdp_jax import Fork, Perception, Record, Senses, Spec, Term, Test, setting


@dataclasses.dataclass(frozen=True)
class BestGauge(Perception):
    """Cuts one field into levels: the one that says most about an action's reward."""

    levels: int = setting(4, "How many levels, each with an equal share of the steps.", ge=2, le=32)

    @property
    def num_symbols(self) -> int:
        return self.levels

    def senses(
        self,
        spec: Spec,
        record: Record,
        last: Senses | None,
        most_tests: int,
        rng: np.random.Generator,
    ) -> Senses:
        steps, levels = record.steps, min(self.levels, most_tests + 1)

        def explained(senses: Senses) -> float:
            """The sum of squares of the rewards that the symbol and the action account for."""
            cells = senses.symbols(record)[steps - 1] * spec.num_actions + record.actions[steps]
            sums, counts = np.bincount(cells, record.rewards[steps]), np.bincount(cells)
            return float(np.sum(sums**2 / np.maximum(counts, 1)))

        columns = enumerate(record.readings.T)
        return max((_in_levels(*column, levels) for column in columns), key=explained)


def _in_levels(field: int, readings: np.ndarray, levels: int) -> Senses:
    known = readings[np.isfinite(readings)]
    edges = np.unique(np.quantile(known, np.arange(1, levels) / levels)) if len(known) else ()
    tree: Fork | int = 0
    for level, edge in enumerate(edges, 1):
        tree = Fork(Test((Term(field),), (1.0,), float(edge)), yes=level, no=tree)
    return Senses(tree)
