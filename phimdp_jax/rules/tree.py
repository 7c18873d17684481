"""The tree of a controller's rules, which stands behind its text, its picture and its exports."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from phimdp_jax.core.grid import Grid
from phimdp_jax.core.sensors import Field
from phimdp_jax.core.spec import Output

VERSION = 1
REWARD, THIS, STARTED = "reward", "this", "started"  # operators with no arguments
SEE, DID = "see", "did"
COMPARISONS = ("<", "<=", ">", ">=", "=", "!=")
# By name: the least and the most arguments.
FUNCTIONS = {"min": (2, 100), "max": (2, 100), "abs": (1, 1), "missing": (1, 1), "random": (0, 0)}
OWN, TAKEN = BY_ACTION = ("own", "taken")  # they have an entry for each action
MEMORIES = {
    "change": (1, 1),
    "first": (1, 1),
    "average": (2, 2),
    "previous": (1, 2),
    "total": (1, 2),
    "since": (1, 1),
    "last": (2, 2),
}


class Expression:
    """Its arithmetic builds larger expressions."""

    args: tuple[Expression, ...]

    def __add__(self, other: Expression | float) -> Op:
        return op("+", self, other)

    def __sub__(self, other: Expression | float) -> Op:
        return op("-", self, other)

    def __mul__(self, other: Expression | float) -> Op:
        return op("*", self, other)


@dataclasses.dataclass(frozen=True)
class Number(Expression):
    value: float
    is_tunable: bool = False  # it is marked with ~
    args = ()


@dataclasses.dataclass(frozen=True)
class Name(Expression):
    """Of a field, an output or a `let`."""

    name: str
    args = ()


@dataclasses.dataclass(frozen=True)
class Op(Expression):
    """An operator or a function, by its spelling.

    Unary minus is "neg". The arguments of "if" are the condition and then the two values. Those of
    "in" are the value and then the numbers. "own" has `this` before its entries.
    """

    name: str
    args: tuple[Expression, ...] = ()


@dataclasses.dataclass(frozen=True)
class Compare(Expression):
    """Such as `a < b`, or `a <= b < c`."""

    signs: tuple[str, ...]
    args: tuple[Expression, ...]


@dataclasses.dataclass(frozen=True)
class Among(Expression):
    """Whether the observation, the last action or a field of text has one of some labels."""

    subject: str | Name  # `SEE`, `DID` or the field
    labels: tuple[str, ...]
    is_negated: bool = False  # as by !=, which a missing reading does not pass either
    args = ()


DID_THIS = Op("did this")


def op(name: str, *args: Expression | float) -> Op:
    return Op(name, tuple(x if isinstance(x, Expression) else Number(float(x)) for x in args))


def compare(left: Expression, sign: str, right: Expression | float) -> Compare:
    return Compare((sign,), op(sign, left, right).args)


def joined(name: str, parts: Iterable[Expression | None]) -> Expression | None:
    """The "and", "or" or "then" of those that are not None."""
    args = tuple(part for part in parts if part is not None)
    return Op(name, args) if len(args) > 1 else next(iter(args), None)


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node, with parents first."""
    stack = [expression]
    while stack:
        yield (node := stack.pop())
        stack += reversed(node.args)
        if isinstance(node, Among) and isinstance(node.subject, Name):
            stack.append(node.subject)


def reads_action(expression: Expression) -> bool:
    return any(
        x == DID_THIS or (isinstance(x, Among) and x.subject == DID) for x in walk(expression)
    )


class Place(NamedTuple):
    """In the text. Both count from 1."""

    line: int
    column: int


@dataclasses.dataclass(frozen=True)
class Go:
    state: str | None  # None is `stay`


@dataclasses.dataclass(frozen=True)
class Pick:
    actions: tuple[str, ...]  # the action, and then its fallbacks


@dataclasses.dataclass(frozen=True)
class Best:
    score: Expression


@dataclasses.dataclass(frozen=True)
class Set:
    values: tuple[Expression, ...]  # in the order of the outputs


@dataclasses.dataclass(frozen=True)
class Line:
    """Of several, the first that holds applies."""

    condition: Expression | None  # None always holds
    outcome: Outcome
    note: str = dataclasses.field(default="", compare=False)  # printed as a comment
    place: Place | None = dataclasses.field(default=None, compare=False)


Outcome = Go | Pick | Best | Set | tuple[Line, ...]
"""A tuple is `A if CONDITION else B`. Its last line has no condition."""


def flattened(lines: Iterable[Line]) -> Iterator[tuple[Expression | None, Outcome]]:
    """Conditions and outcomes, of which none is a tuple."""
    for line in lines:
        if isinstance(line.outcome, tuple):
            for inner in line.outcome:
                yield joined("and", [line.condition, inner.condition]), inner.outcome
        else:
            yield line.condition, line.outcome


@dataclasses.dataclass(frozen=True)
class State:
    name: str | None  # None for rules that have no `state`
    do: tuple[Line, ...]  # a state with a name has one
    moves: tuple[Line, ...] = ()
    place: Place | None = dataclasses.field(default=None, compare=False)


@dataclasses.dataclass(frozen=True)
class Ban:
    """`never` forbids its actions, and `always` all the others."""

    word: str
    actions: tuple[str, ...]
    condition: Expression | None


@dataclasses.dataclass(frozen=True)
class Limit:
    output: str
    low: Expression
    high: Expression
    condition: Expression | None


@dataclasses.dataclass(frozen=True)
class Rules:
    states: tuple[State, ...]
    actions: tuple[str, ...] = ()
    outputs: tuple[Output, ...] = ()
    fields: tuple[Field, ...] = ()
    observations: tuple[str, ...] | None = None  # None: any label may come
    grid: Grid | None = None  # how readings become one of the `observations`
    stand_ins: tuple[tuple[str, Expression], ...] = ()  # by field, for a missing reading
    lets: tuple[tuple[str, Expression], ...] = ()
    guards: tuple[Ban | Limit, ...] = ()
    start: tuple[Line, ...] | None = None

    def expressions(self) -> Iterator[Expression]:
        """The outermost ones, in the order in which they are printed."""
        yield from (value for _, value in (*self.stand_ins, *self.lets))
        for guard in self.guards:
            yield from (guard.low, guard.high) if isinstance(guard, Limit) else ()
            yield from filter(None, [guard.condition])
        yield from _inside(self.start or ())
        for state in self.states:
            yield from _inside((*state.do, *state.moves))

    @functools.cached_property
    def terms(self) -> int:
        """How often they read something: a measure of their size."""
        return sum(map(_terms, self.expressions()))

    @functools.cached_property
    def is_blind(self) -> bool:
        """Whether they read nothing, as random play and a constant action do."""
        leaves = (node for each in self.expressions() for node in walk(each) if not node.args)
        return all(isinstance(node, Number) or node == Op("random") for node in leaves)

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """The `observations` or, if none are declared, those that `see` names."""
        if self.observations is not None:
            return self.observations
        nodes = (node for each in self.expressions() for node in walk(each))
        seen = (node for node in nodes if isinstance(node, Among) and node.subject == SEE)
        return tuple(dict.fromkeys(label for node in seen for label in node.labels))


def _terms(node: Expression) -> int:
    if isinstance(node, Op) and node.name in BY_ACTION:  # one entry is read for an action
        return max(map(_terms, node.args))
    if node.args:
        return sum(map(_terms, node.args))
    return sum(not isinstance(each, Number) for each in walk(node))


def _inside(lines: Iterable[Line]) -> Iterator[Expression]:
    for line in lines:
        yield from filter(None, [line.condition])
        match line.outcome:
            case tuple(inner):
                yield from _inside(inner)
            case Best(score):
                yield score
            case Set(values):
                yield from values
