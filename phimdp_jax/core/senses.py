"""The learned perception: a tree of tests, whose leaves are the symbols that automata read."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.record import Record
from phimdp_jax.core.terms import Term, Trace


class Test(NamedTuple):
    """Whether a weighted sum of terms is at least a threshold."""

    terms: tuple[Term, ...]  # what it adds up
    weights: tuple[float, ...]  # one for each term
    threshold: float  # with -inf, it asks only whether the sum is known
    if_missing: bool | None = None  # the answer for a NaN; None is no, and says that none was seen

    def passes(self, values: Any) -> Any:
        """From the value of each term, as numbers or as arrays. Exports add in the same order."""
        total = 0.0
        for term, weight in zip(self.terms, self.weights, strict=True):
            total = total + weight * values[term]
        return (total >= self.threshold) | ((total != total) & bool(self.if_missing))


Test.__test__ = False  # type: ignore[attr-defined]  # pytest is not to collect it


class Fork(NamedTuple):
    """A test, and what follows from each answer: another fork, or a symbol."""

    test: Test  # what is asked
    yes: Fork | int  # what follows if it passes
    no: Fork | int  # and if it does not


@dataclasses.dataclass(frozen=True)
class Senses:
    """Turns readings into symbols, which are numbered from 0. Leaves may share a symbol."""

    tree: Fork | int
    """The first fork, or the only symbol."""

    @functools.cached_property
    def tests(self) -> tuple[Test, ...]:
        """The different tests, from the root down."""
        return tuple(dict.fromkeys(n.test for n in _nodes(self.tree) if isinstance(n, Fork)))

    @functools.cached_property
    def terms(self) -> tuple[Term, ...]:
        """The different terms of its tests."""
        return tuple(dict.fromkeys(term for test in self.tests for term in test.terms))

    @property
    def leaves(self) -> list[int]:
        """The symbol of each leaf, with the answer yes before no."""
        return [node for node in _nodes(self.tree) if not isinstance(node, Fork)]

    @property
    def form(self) -> Senses:
        """The same tree with no numbers: what stays when thresholds and weights are tuned."""

        def bare(test: Test) -> Test:
            return Test(tuple(term._replace(fill=None) for term in test.terms), (), 0.0)

        return self.changed(test=bare)

    def symbols(self, record: Record) -> np.ndarray:
        """[M] int32: the symbol at every moment."""
        values = {term: term.over(record) for term in self.terms}
        with np.errstate(all="ignore"):
            answers = {test: test.passes(values) for test in self.tests}

        def below(node: Fork | int) -> Any:
            if not isinstance(node, Fork):
                return node
            return np.where(answers[node.test], below(node.yes), below(node.no))

        return np.broadcast_to(below(self.tree), len(record.actions)).astype(np.int32)

    def follow(
        self, traces: Sequence[Trace] | None, readings: Sequence[float], action: int = -1
    ) -> tuple[int, list[Trace]]:
        """One moment's symbol, and the next `traces`. They are None as an episode starts."""
        earlier: Any = [None] * len(self.terms) if traces is None else traces
        after, values, node = [], {}, self.tree
        for term, trace in zip(self.terms, earlier, strict=True):
            after.append(trace := term.follow(trace, readings, action))
            values[term] = trace[1]
        while isinstance(node, Fork):
            node = node.yes if node.test.passes(values) else node.no
        return node, after

    def changed(
        self,
        symbol: Callable[[int], int | None] = lambda symbol: symbol,
        test: Callable[[Test], Test] = lambda test: test,
    ) -> Senses:
        """With other symbols or tests. A fork that no longer matters is dropped.

        The symbol None stands for any.
        """

        def below(node: Fork | int) -> Any:
            if not isinstance(node, Fork):
                return symbol(node)
            yes, no = below(node.yes), below(node.no)
            if yes is None or no is None or yes == no:
                return no if yes is None else yes
            return Fork(test(node.test), yes, no)

        return Senses(below(self.tree) or 0)

    def tidied(self) -> Senses:
        """It gives the same symbols. Tests of one sum are put in order, without needless ones."""
        return Senses(_tidied(self.tree))


def _tidied(node: Fork | int) -> Fork | int:
    if not isinstance(node, Fork):
        return node
    tests = Senses(node).tests
    if len({test[:2] for test in tests}) > 1 or any(test.threshold == -math.inf for test in tests):
        yes, no = _tidied(node.yes), _tidied(node.no)
        return yes if yes == no else Fork(node.test, yes, no)

    def symbol(total: float, at: Fork | int = node) -> int:
        while isinstance(at, Fork):
            passes = total >= at.test.threshold or (total != total and at.test.if_missing)
            at = at.yes if passes else at.no
        return at

    below, if_missing = symbol(-math.inf), symbol(math.nan)
    has_gaps, is_routed = any(test.if_missing is not None for test in tests), if_missing == below
    chain: Fork | int = below
    for test in sorted(tests, key=lambda test: test.threshold):
        if (above := symbol(test.threshold)) != below:
            routes = above == if_missing and not is_routed
            chain = Fork(test._replace(if_missing=routes if has_gaps else None), above, chain)
            below, is_routed = above, is_routed or routes
    return chain if is_routed else node


def _nodes(tree: Fork | int) -> Iterator[Fork | int]:
    yield tree
    if isinstance(tree, Fork):
        yield from _nodes(tree.yes)
        yield from _nodes(tree.no)
