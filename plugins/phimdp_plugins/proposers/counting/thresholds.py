"""Small trees of tests on memories and readings, which imitate the perception's teacher."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.perceptions.learned import students, teacher, trees
from phimdp_plugins.perceptions.learned.reflexes import STUDENT_MOMENTS, TEACHER_MOMENTS
from phimdp_plugins.proposers.counting.cells import companded
from phimdp_plugins.proposers.counting.columns import Sample, filled
from phimdp_plugins.proposers.digits import NUMBER, QUOTED, shortest

STEPS = 16  # flags along each memory, since the teacher alone is too smooth for a deadline
MOST_TESTS, WIDTH = 6, 96  # tuning adds digits, and a line should stay within 100 characters
LINE_PRICE = 0.02  # as a share of what the worst imitation would lose
VARIATIONS, SHIFT = 3, 0.3  # of the best so far; and of a number's logarithm, at one sigma


def thresholds(evidence: phi.Evidence, most_fields: int, rng: np.random.Generator) -> Iterator[str]:
    sample, memories = Sample(evidence, most_fields, TEACHER_MOMENTS), len(evidence.memories)
    counts = [*map(filled, sample.evidence.values(evidence.memories).T)]
    plain = [*sample.numbers, *sample.flags]
    texts = [*evidence.memories, *(x.text for x in (*plain, *sample.dids))]
    values = [*counts, *(1.0 * x.values for x in (*plain, *sample.dids))]
    levels = [*map(companded, counts)]
    flags = (x > edge for x in levels for edge in np.linspace(x.min(), x.max(), STEPS + 2)[1:-1])
    table = np.column_stack([*levels, *values[memories:], *flags])
    about = (memories + len(plain), evidence.spec.num_actions, rng)
    advantages = teacher.lesson_of(sample.record, table, *about).advantages
    moments = rng.permutation(sample.steps - 1)[:STUDENT_MOMENTS]
    columns = [trees.Column((phi.Term(at),), (1.0,), x[moments]) for at, x in enumerate(values)]
    losses = dict(students.students_of(columns[:memories], advantages[moments], 1, rng))
    losses |= students.students_of(columns, advantages[moments], MOST_TESTS, rng)
    are_flags = [False] * memories + [x.values.dtype == bool for x in (*plain, *sample.dids)]
    speller, taught = _Speller(evidence, texts, are_flags), []
    for senses in sorted(losses, key=lambda x: losses[x] + LINE_PRICE * len(x.terms + x.tests)):
        if any(term.source in range(memories) for term in senses.terms):
            lines = [*speller.lines(senses.tree, [])]
            taught += [evidence.rules(lines)] * (max(map(len, lines)) <= WIDTH)
    varied = [_varied(text, rng) for text in evidence.best[:1] for _ in range(VARIATIONS)]
    yield from filter(None, itertools.chain(*itertools.zip_longest(taught, varied)))


def _varied(text: str, rng: np.random.Generator) -> str:
    def moved(number: re.Match[str]) -> str:
        if not number[1]:
            return number[0]
        value = float(number[1]) * np.exp(SHIFT * rng.normal())
        return f"~{shortest(value, abs(value) / 30):g}"

    return re.sub(rf"{QUOTED}|~(-?{NUMBER})", moved, text)


class _Speller:
    """A term's source is its place among the `texts`."""

    def __init__(self, evidence: phi.Evidence, texts: list[str], are_flags: list[bool]) -> None:
        self._labels = [*map(evidence.quoted, evidence.spec.actions)]
        self._texts, self._are_flags = texts, are_flags

    def lines(self, node: phi.Fork | int, held: list[str]) -> Iterator[str]:
        """The first line that holds applies, so the larger branch comes last and needs no test."""
        if not isinstance(node, phi.Fork):
            yield f"{' and '.join(held) or 'otherwise'}: do {self._labels[node]}"
            return
        passes = len(phi.Senses(node.yes).leaves) <= len(phi.Senses(node.no).leaves)
        first, second = (node.yes, node.no)[:: 1 if passes else -1]
        yield from self.lines(first, [*held, self._condition(node.test, passes)])
        yield from self.lines(second, held)

    def _condition(self, test: phi.Test, passes: bool) -> str:
        first, *others = (int(term.source) for term in test.terms)
        if self._are_flags[first] and not others:
            return "not " * (not passes) + self._texts[first]
        pairs = zip(test.weights[1:], others, strict=True)
        more = "".join(f" {'+-'[x < 0]} ~{abs(x):g} * {self._texts[at]}" for x, at in pairs)
        return f"{self._texts[first]}{more} {'>=' if passes else '<'} ~{test.threshold:.12g}"
