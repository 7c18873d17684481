"""The perception that learns its tests: it screens the fields, and grows trees on the rest."""

import dataclasses
from collections.abc import Sequence

import numpy as np

import phimdp_jax as phi
from phimdp_jax import Record, Senses, Term

RATES = (0.3, 0.1)  # of running averages
TEACHER_MOMENTS = 30_000  # bounds the time of a fit
STUDENT_MOMENTS = 5_000
GUESSES = 40


@dataclasses.dataclass(frozen=True)
class LearnedTests(phi.Perception):
    """Learns which fields matter, and a few thresholds on them."""

    max_symbols: int = phi.setting(12, "The most symbols that automata get.", ge=2, le=256)
    max_fields: int = phi.setting(8, "The most fields that pass the screening.", ge=1, le=64)
    use_reflexes: bool = phi.setting(True, "Also try trees of tests that choose the action.")

    @property
    def num_symbols(self) -> int:
        return self.max_symbols

    def senses(self, spec, record, last, most_tests, rng):
        from phimdp_plugins.perceptions.learned import screening, signals, symbols

        found = signals.signals_of(record)
        screened = screening.screen(record, found)
        telling = screened.telling[: self.max_fields]
        pairs = [pair for pair in screened.pairs if set(pair) <= set(telling)]
        leaves = min(self.max_symbols, most_tests + 1)
        kept = screened._replace(telling=telling, pairs=pairs)
        return symbols.learn_symbols(spec.sensors, record, found, kept, last, leaves)

    def reflexes(self, spec, record, most_tests, rng):
        from phimdp_plugins.perceptions.learned import screening, signals, students, teacher, trees

        screened = screening.screen(record, signals.signals_of(record))
        others = rng.permutation(len(spec.sensors.fields)).tolist()
        fields = sorted(([*screened.telling, *screened.linked] or others)[: self.max_fields])
        values = [term for field in fields for term in trees.value_terms(spec.sensors, field)]
        terms = [*values, *(form for term in values for form in _forms(term))]
        own = [Term("action", equals=a) for a in range(spec.num_actions == 2, min(spec.num_actions, 4))]
        terms += [t._replace(rate=rate) for t in (*own, Term("reward")) for rate in (1.0, *RATES)]
        record = _sampled(record, rng)
        columns = trees.columns_of(terms, record, slice(None))
        table = np.column_stack([c.values for c in columns])
        advantages = teacher.advantages_of(record, table, len(values), spec.num_actions, rng)
        moments = rng.permutation(record.steps - 1)[:STUDENT_MOMENTS]
        columns = [column._replace(values=column.values[moments]) for column in columns]
        if np.ptp(advantages, axis=1).max() < 1e-6 or np.ptp(record.rewards[record.steps]) == 0 and not record.terminated.any():
            return [_guess(columns[: 2 * len(values)], spec, rng) for _ in range(GUESSES)]
        found = students.students_of(columns, advantages[moments], most_tests)
        return [*dict.fromkeys(senses for _, senses in sorted(found, key=lambda each: each[0] + 0.01 * sum(len(t.terms) for t in each[1].tests)))]


def _guess(columns, spec, rng):
    column = columns[rng.integers(len(columns))]
    one, other = rng.permutation(spec.num_actions)[:2].tolist()
    return Senses(phi.Fork(phi.Test(column.terms, (1.0,), float(np.nanmedian(column.values))), one, other))


def _forms(term: Term) -> list[Term]:
    changes = [term._replace(form="change", rate=rate) for rate in (1.0, RATES[0])]
    return [*changes, *(term._replace(rate=rate) for rate in RATES), term._replace(form="first")]


def _sampled(record: Record, rng: np.random.Generator) -> Record:
    """Whole episodes: the latest, and as many moments again from all the earlier ones."""
    if len(record.actions) <= TEACHER_MOMENTS:
        return record
    starts = record.starts
    late = starts[-TEACHER_MOMENTS // 2]
    is_kept = rng.random(len(starts))[starts] < TEACHER_MOMENTS / 2 / max(late, 1)
    return record.take(is_kept | (starts >= late))
