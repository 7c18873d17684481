"""A controller's learned tests, as conditions of the rule language that mean exactly the same."""

import collections
import itertools
import math
from collections.abc import Collection, Iterator, Sequence

from phimdp_jax.controllers.machine import Machine
from phimdp_jax.core.senses import Fork, Test
from phimdp_jax.core.terms import Term
from phimdp_jax.rules import tree
from phimdp_jax.rules.tree import Among, Compare, Expression, Line, Name, Number, compare, op

Answer = tuple[Test, bool]


class Conditions:
    """With `names_sums`, a sum that would be written several times becomes a `let`.

    Its name is none of those that are `taken`.
    """

    def __init__(
        self,
        controller: Machine,
        names_sums: bool = False,
        is_reflex: bool = False,
        taken: Collection[str] = (),
    ) -> None:
        assert controller.sensors is not None and controller.senses is not None
        self._senses, self._fields = controller.senses, controller.sensors.fields
        self._actions = controller.actions
        fills = collections.defaultdict(set)
        for term in self._senses.terms:
            fills[term.source].add(term.fill)
        self._stand_ins = {
            at: fill
            for at, field in enumerate(self._fields)
            if len(fills[at]) == 1 and (fill := fills[at].pop()) is not None and not field.labels
        }
        uses = collections.Counter[object]()
        for test in self._senses.tests if names_sums else ():
            uses[test[:2]] += bool(test.terms[1:]) * (1 if is_reflex and not test.if_missing else 2)
        self._long_sums = {total for total, count in uses.items() if count > 1}
        taken = {*taken, *(field.name for field in self._fields)}
        self._names = (name for n in itertools.count(1) if (name := f"score{n}") not in taken)
        self._lets: dict[Expression, str] = {}

    @property
    def stand_ins(self) -> tuple[tuple[str, Expression], ...]:
        return tuple((self._fields[at].name, Number(x)) for at, x in self._stand_ins.items())

    @property
    def lets(self) -> tuple[tuple[str, Expression], ...]:
        """Those that have been used so far."""
        return tuple((name, total) for total, name in self._lets.items())

    def lines(self, outcomes: Sequence[tree.Outcome | None]) -> list[Line]:
        """They lead to each symbol's outcome, if it has one. The last has no condition."""
        usual = next(outcome for outcome in outcomes if outcome is not None)
        return [Line(self._all_of(path), outcomes[x] or usual) for path, x in self._paths(outcomes)]

    def symbols_by_line(self, outcomes: Sequence[tree.Outcome | None]) -> list[list[int]]:
        """Those for which each of the `lines` applies."""
        paths = [path for path, _ in self._paths(outcomes)]
        found: list[list[int]] = [[] for _ in paths]
        for known, symbol in _leaves(self._senses.tree, []):
            holds = [all(_follows(answer, known) for answer in path) for path in paths]
            found[holds.index(True)].append(symbol)
        return found

    def _paths(self, outcomes: Sequence[tree.Outcome | None]) -> list[tuple[list[Answer], int]]:
        def below(node: Fork | int, path: list[Answer]) -> list[tuple[list[Answer], int]]:
            found = []
            while isinstance(node, Fork):
                # With the leaf first, the lines that follow need not repeat this test.
                is_turned = isinstance(node.no, int) and isinstance(node.yes, Fork)
                holds = not (is_turned and self._opposite(node.test))
                inner, rest = (node.yes, node.no) if holds else (node.no, node.yes)
                found += below(inner, _narrowed(path, node.test, holds))
                node = rest
            while found and found[-1][1] == node:
                found.pop()
            return [*found, (path, node)]

        firsts = [None if outcome is None else outcomes.index(outcome) for outcome in outcomes]
        return below(self._senses.changed(firsts.__getitem__).tidied().tree, [])

    def ways(self, symbols: Collection[int]) -> list[Expression]:
        """The ways in which one of these symbols comes about. No two hold together."""
        top = self._senses.changed(lambda symbol: int(symbol in symbols)).tidied().tree
        return [self._all_of(path) or Number(1.0) for path, is_one in _leaves(top, []) if is_one]

    def passes(self, test: Test) -> Expression:
        is_if_missing = bool(test.if_missing) and not _is_always_known(test)
        if _is_equality(test):
            term = test.terms[0]
            if term.fill is not None or term.source == "action":
                return self._term(term)
            gap = [op("missing", self._field(term))] * is_if_missing
            return tree.joined("or", [self._equality(term), *gap]) or Number(0.0)
        if test.threshold == -math.inf:
            is_sure = test.if_missing or _is_always_known(test)
            return Number(1.0) if is_sure else op("not", op("missing", self._sum(test)))
        found = compare(self._sum(test), ">=", test.threshold)
        return op("or", found, op("missing", self._sum(test))) if is_if_missing else found

    def _opposite(self, test: Test) -> Expression | None:
        """If it can be said with no `not`. A missing reading fails both `>=` and `<`."""
        if test.threshold == -math.inf or _is_equality(test):
            return None
        is_plain = test.if_missing or _is_always_known(test)
        return compare(self._sum(test), "<", test.threshold) if is_plain else None

    def _all_of(self, path: list[Answer]) -> Expression | None:
        """Two bounds on one sum read as a range, such as `1 <= x < 2`."""
        said = {
            (test, holds): self.passes(test)
            if holds
            else self._opposite(test) or op("not", self.passes(test))
            for test, holds in path
        }
        for (low, holds), (high, fails) in itertools.permutations(path, 2):
            is_bounded = holds and not fails and low[:2] == high[:2] and not low.if_missing
            is_plain = -math.inf < low.threshold < high.threshold and not _is_equality(low)
            if is_bounded and is_plain and {(low, True), (high, False)} <= said.keys():
                bounds = (Number(low.threshold), self._sum(low), Number(high.threshold))
                said[high, False] = Compare(("<=", "<"), bounds)
                del said[low, True]
        return tree.joined("and", said.values())

    def _sum(self, test: Test) -> Expression:
        total: Expression | None = None
        for term, weight in zip(test.terms, test.weights, strict=True):
            value, factor = self._term(term), weight if total is None else abs(weight)
            if factor == -1 and not isinstance(value, Number):
                value = op("neg", value)
            elif factor != 1:
                value = op("*", factor, value)
            total = value if total is None else op("-" if weight < 0 else "+", total, value)
        assert total is not None
        if test[:2] not in self._long_sums:
            return total
        if total not in self._lets:
            self._lets[total] = next(self._names)
        return Name(self._lets[total])

    def _term(self, term: Term) -> Expression:
        value = self._equality(term) if term.equals is not None else self._field(term)
        if isinstance(term.source, int) and term.source not in self._stand_ins:
            gap = op("missing", self._field(term))
            if term.equals is None and term.fill is not None:
                value = op("if", gap, term.fill, value)
            elif term.equals is not None and term.fill is None:
                value = op("if", gap, self._field(term), value)
            elif term.equals is not None and term.fill == term.equals:
                value = op("or", value, gap)
        value = value if term.form == "value" else op(term.form, value)
        return value if term.rate == 1 else op("average", value, term.rate)

    def _field(self, term: Term) -> Name:
        assert isinstance(term.source, int)
        return Name(self._fields[term.source].name)

    def _equality(self, term: Term) -> Expression:
        assert term.equals is not None
        if not isinstance(term.source, int):
            labels = self._actions[term.equals : term.equals + 1]  # none, if it is never taken
            return Among(tree.DID, labels) if labels else Number(0.0)
        if labels := self._fields[term.source].labels:
            return Among(self._field(term), (labels[term.equals],))
        return Compare(("=",), (self._field(term), Number(float(term.equals))))


def _narrowed(path: list[Answer], test: Test, holds: bool) -> list[Answer]:
    """With one more answer, and without those that it implies."""

    def is_implied(other: Test, answer: bool) -> bool:
        is_alike = (other[:2], bool(other.if_missing)) == (test[:2], bool(test.if_missing))
        return is_alike and answer == holds == (test.threshold >= other.threshold)

    return [*(each for each in path if not is_implied(*each)), (test, holds)]


def _is_equality(test: Test) -> bool:
    (term, *others), weight = test.terms, test.weights[0]
    is_bare = term.equals is not None and not others and not term.has_memory
    return is_bare and 0 < test.threshold <= weight


def _is_always_known(test: Test) -> bool:
    """Infinite readings can make a sum, a change or an average missing."""
    (term, *others), weight = test.terms, test.weights[0]
    is_filled = term.fill is not None or term.source == "action"
    is_tame = term.equals is not None or (term.form != "change" and term.rate == 1 and weight != 0)
    return is_filled and is_tame and not others


def _leaves(node: Fork | int, path: list[Answer]) -> Iterator[tuple[list[Answer], int]]:
    if isinstance(node, Fork):
        yield from _leaves(node.yes, _narrowed(path, node.test, True))
        yield from _leaves(node.no, _narrowed(path, node.test, False))
    else:
        yield path, node


def _follows(answer: Answer, known: list[Answer]) -> bool:
    (test, holds), sign = answer, 1 if answer[1] else -1
    alike = (other for other, said in known if other[:2] == test[:2] and said == holds)
    return any(sign * other.threshold >= sign * test.threshold for other in alike)
