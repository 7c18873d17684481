"""The perception that learns its tests: it screens the fields, and grows trees on the rest."""

import dataclasses
from collections.abc import Sequence

import numpy as np

import phimdp_jax as phi
from phimdp_jax import Record, Senses

__all__ = ["LearnedTests"]


@dataclasses.dataclass(frozen=True)
class LearnedTests(phi.Perception):
    """Learns which fields matter, and a few thresholds on them."""

    max_symbols: int = phi.setting(12, "The most symbols that automata get.", ge=2, le=48)
    max_fields: int = phi.setting(8, "The most fields that pass the screening.", ge=1, le=64)
    use_reflexes: bool = phi.setting(True, "Also try trees of tests that choose the action.")

    @property
    def num_symbols(self) -> int:
        return self.max_symbols

    def senses(
        self,
        spec: phi.Spec,
        record: Record,
        last: Senses | None,
        most_tests: int,
        rng: np.random.Generator,
    ) -> Senses:
        # Imported here, since scikit-learn takes a second that other problems need not wait.
        from phimdp_plugins.perceptions.learned.symbols import learn_symbols

        assert spec.sensors is not None
        leaves = min(self.max_symbols, most_tests + 1)
        return learn_symbols(spec.sensors, record, last, self.max_fields, leaves)

    def reflexes(
        self,
        spec: phi.Spec,
        record: Record,
        best: Sequence[Senses],
        most_tests: int,
        rng: np.random.Generator,
    ) -> Sequence[Senses]:
        from phimdp_plugins.perceptions.learned.reflexes import learn_reflexes

        if not self.use_reflexes or spec.num_actions < 2 or most_tests < 1:
            return ()
        return learn_reflexes(spec, record, best, self.max_fields, most_tests, rng)
