"""Trees that choose the action: imitations of a teacher, and variations on the best so far."""

import itertools
from collections.abc import Sequence

import numpy as np

from phimdp_jax import Fork, Record, Senses, Spec, Term, Test
from phimdp_plugins.perceptions.learned import lookahead, students, teacher, trees, variations
from phimdp_plugins.perceptions.learned.screening import screen
from phimdp_plugins.perceptions.learned.signals import signals_of

RATES = (0.3, 0.1)  # of running averages, which then reach back about 3 and 10 steps
TEACHER_MOMENTS, STUDENT_MOMENTS = 30_000, 5_000  # they bound the time of a fit
MOST_RECALLED = 4  # actions that a test can ask whether it took last
GUESSES = 20
PRICE = 0.01  # of a term, as a share of what the worst imitation would lose


def learn_reflexes(
    spec: Spec,
    record: Record,
    best: Sequence[Senses],
    most_fields: int,
    most_tests: int,
    rng: np.random.Generator,
) -> list[Senses]:
    assert spec.sensors is not None
    record = _sampled(record, rng)
    screened = screen(record, signals_of(record))
    used = [term.source for senses in best[:1] for term in senses.terms if term.source != "action"]
    fields = [*screened.telling, *screened.linked] or rng.permutation(len(spec.sensors.fields))
    fields = sorted([*dict.fromkeys(map(int, [*fields, *used]))][:most_fields])
    values = [term for field in fields for term in trees.value_terms(spec.sensors, field)]
    columns = trees.columns_of(_in_every_form(values, spec.num_actions), record, slice(None))
    moments = rng.permutation(record.steps - 1)[:STUDENT_MOMENTS]
    sample = [column._replace(values=column.values[moments]) for column in columns]
    if np.ptp(record.rewards[record.steps]) == 0 and not record.terminated.any():
        return [_guess(sample[: 2 * len(values)], spec.num_actions, rng) for _ in range(GUESSES)]
    table = np.column_stack([column.values for column in columns])
    advantages, surprises = teacher.lesson_of(record, table, len(values), spec.num_actions, rng)
    losses = dict(students.students_of(sample, advantages[moments], most_tests, rng))
    taught = sorted(losses, key=lambda senses: losses[senses] + PRICE * _size(senses))
    varied = variations.variations_of(best, record, moments, sample, rng)
    # A single test imitates worse than a tree, and yet often acts better, so they take turns.
    single, several = ([s for s in taught if (len(s.tests) > 1) == flag] for flag in (False, True))
    turns = itertools.zip_longest(single, varied[::2], several, varied[1::2])
    found = [*itertools.chain(*turns)]
    if most_tests >= lookahead.TESTS:
        found.insert(0, _by_lookahead(record, columns, surprises, spec.num_actions))
    return [*filter(None, found)]


def _by_lookahead(
    record: Record, columns: Sequence[trees.Column], surprises: np.ndarray, num_actions: int
) -> Senses | None:
    """From the most surprising steps themselves, since the teacher is too smooth for a parity."""
    chosen = np.argsort(-np.abs(surprises))[:STUDENT_MOMENTS]
    steps = record.steps[chosen]
    earnings = surprises[chosen, None] * (record.actions[steps, None] == np.arange(num_actions))
    sample = [column._replace(values=column.values[steps - 1]) for column in columns]
    return lookahead.two_level_tree(sample, earnings)


def _in_every_form(values: list[Term], num_actions: int) -> list[Term]:
    """The values come first, and then their changes."""
    terms = [*values, *(term._replace(form="change") for term in values)]
    terms += [term._replace(form="change", rate=RATES[0]) for term in values]
    terms += [term._replace(rate=rate) for term in values for rate in RATES]
    terms += [term._replace(form="first") for term in values]
    recalled = range(num_actions == 2, min(num_actions, MOST_RECALLED))  # of two, one tells both
    return terms + [Term("action", "value", rate, a) for a in recalled for rate in (1.0, *RATES)]


def _guess(columns: Sequence[trees.Column], num_actions: int, rng: np.random.Generator) -> Senses:
    """Before any step has paid otherwise than the rest, a steady habit explores far."""
    column = columns[int(rng.integers(len(columns)))]
    known = np.sort(column.values[np.isfinite(column.values)])
    threshold = trees.rounded_above(known, known[len(known) // 2]) if len(known) else 0.0
    actions = rng.permutation(num_actions)[:2].tolist()
    return Senses(Fork(Test(column.terms, column.weights, threshold), *actions))


def _size(senses: Senses) -> int:
    return sum(len(test.terms) for test in senses.tests)


def _sampled(record: Record, rng: np.random.Generator) -> Record:
    """The latest moments, and as many again in whole episodes from all the earlier ones."""
    if (size := len(record.actions)) <= TEACHER_MOMENTS:
        return record
    starts, half = record.starts, TEACHER_MOMENTS // 2
    late = starts[-half]
    if late < size - TEACHER_MOMENTS:  # one long episode, whose end will do
        end = record.take(slice(-TEACHER_MOMENTS, None))
        return end._replace(actions=np.append(np.int32(-1), end.actions[1:]))
    return record.take((rng.random(size)[starts] < half / max(late, 1)) | (starts >= late))
