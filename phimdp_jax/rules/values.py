"""Lowers expressions to a program's operators. What each function means is written here, once."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, cast

from phimdp_jax.core import memories
from phimdp_jax.rules import program, tree
from phimdp_jax.rules.program import FRESH, Assignment, Kind, Slot, Tunable, Whole
from phimdp_jax.rules.tree import Among, Compare, Expression, Name, Number, Op, Rules, op
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_RULES_SLOTS

DEEPEST = 12  # levels in one assignment: compilers limit the nesting of brackets
NEVER, ALWAYS = op("<", 0, 0), op("<=", 0, 0)
_GIVE_FLAGS = ("<", "<=", ">", ">=", "=", "in", "and", "or", "not", "missing")


class Values:
    """It collects the assignments and the memories that the expressions need."""

    def __init__(self, rules: Rules) -> None:
        self.slots = {name.name: Slot(Kind.WHOLE) for name in (program.DID, program.SEEN)}
        self.slots |= {FRESH.name: Slot(Kind.FLAG), program.THIS.name: Slot(Kind.WHOLE, True)}
        self.assignments: list[Assignment] = []
        self.state: dict[str, Expression] = {}
        self.numbers: list[float] = []
        self.draws, self.draws_per_action, self._actions = 0, False, len(rules.actions)
        self._readings = {field.name: program.reading(at) for at, field in enumerate(rules.fields)}
        self.names: dict[str, Expression] = {**self._readings}
        alphabets: dict[Any, Sequence[str]] = {tree.SEE: rules.labels, tree.DID: rules.actions}
        alphabets |= {Name(field.name): field.labels for field in rules.fields if field.labels}
        self._indices = {key: {x: at for at, x in enumerate(xs)} for key, xs in alphabets.items()}
        self._known: dict[Any, Expression] = {}

    def real(self, node: Expression) -> Expression:
        value = self.lowered(node)
        return op("real", value) if self.kind(value) != Kind.REAL else value

    def flag(self, node: Expression) -> Expression:
        """A number holds if it is neither 0 nor missing."""
        value = self.lowered(node)
        return value if self.kind(value) == Kind.FLAG else self.differs(value, Number(0.0))

    def lowered(self, node: Expression) -> Expression:
        """A real or a flag."""
        match node:
            case Number(value, is_tunable):
                self.numbers += [value] * is_tunable
                return Tunable(value, True, len(self.numbers) - 1) if is_tunable else node
            case Name(name):
                return self.names[name]
            case Among():
                return self._among(node)
            case Compare(signs, args):
                found = self._compared(signs, [*map(self.real, args)])
            case _:
                assert isinstance(node, Op)
                found = self._operation(node.name, node.args)
        return self.named(found) if _depth(found) > DEEPEST else found

    def named(self, value: Expression) -> Expression:
        """In a slot, so that it can be used twice and worked out once."""
        if not value.args:
            return value
        if value not in self._known:
            self._known[value] = self.assign(Assignment(f"t{len(self.assignments)}", value))
        return self._known[value]

    def assign(self, assignment: Assignment) -> Name:
        if len(self.assignments) == MAX_RULES_SLOTS:
            raise InputError(f"too many memories and terms: the limit is {MAX_RULES_SLOTS:,}")
        self.assignments.append(assignment)
        is_per_action = self._is_per_action(parts_of(assignment))
        self.slots[assignment.slot] = Slot(self.kind(assignment.value), is_per_action)
        return Name(assignment.slot)

    def kind(self, value: Expression) -> Kind:
        if isinstance(value, Name):
            return self.slots.get(value.name, Slot(Kind.REAL)).kind
        if isinstance(value, Op) and value.name in _GIVE_FLAGS:
            return Kind.FLAG
        return Kind.WHOLE if isinstance(value, Whole) else Kind.REAL

    def differs(self, one: Expression, other: Expression) -> Expression:
        one, other = self.named(one), self.named(other)
        return op("or", op("<", one, other), op(">", one, other))

    def _is_per_action(self, values: Sequence[Expression]) -> bool:
        slots = (self.slots.get(name) for name in names_in(values))
        return any(slot and slot.is_per_action for slot in slots)

    def _among(self, node: Among) -> Expression:
        indices = [self._indices[node.subject][label] for label in node.labels]
        if not isinstance(node.subject, Name):
            subject = program.SEEN if node.subject == tree.SEE else program.DID
            return op("in", subject, *map(Whole, indices))
        signs, value = ["!=" if node.is_negated else "="], self.names[node.subject.name]
        return _any([self._compared(signs, [value, Number(float(at))]) for at in indices])

    def _compared(self, signs: Sequence[str], values: list[Expression]) -> Expression:
        values[1:-1] = map(self.named, values[1:-1])
        pairs = zip(signs, itertools.pairwise(values), strict=True)
        tests = [self.differs(*pair) if sign == "!=" else op(sign, *pair) for sign, pair in pairs]
        return op("and", *tests) if tests[1:] else tests[0]

    def _operation(self, name: str, args: Sequence[Expression]) -> Expression:
        match name:
            case tree.REWARD:
                return program.REWARD
            case tree.STARTED:
                return FRESH
            case tree.THIS:
                return op("real", program.THIS)
            case tree.DID_THIS.name:
                return op("=", program.DID, program.THIS)
            case "and" | "or" | "not":
                return op(name, *map(self.flag, args))
            case "+" | "-" | "*" | "neg":
                return op(name, *map(self.real, args))
            case "/":
                above, below = self.real(args[0]), self.named(self.real(args[1]))
                return op("if", op("=", below, 0), math.nan, op("/", above, below))
            case "if":
                yes = self.real(args[1])  # first, since draws and numbers count as they are printed
                return op("if", self.flag(args[0]), yes, self.real(args[2]))
            case "in":
                value = self.named(self.real(args[0]))
                return _any([op("=", value, number) for number in args[1:]])
            case "missing":  # of a field, it asks about the reading and not about its stand-in
                raw = isinstance(args[0], Name) and self._readings.get(args[0].name)
                return op("missing", raw or self.named(self.real(args[0])))
            case "abs":
                value = self.named(self.real(args[0]))
                return op("if", op("<", value, 0), op("neg", value), value)
            case "min" | "max":
                return functools.reduce(
                    functools.partial(self._extreme, name), map(self.real, args)
                )
            case tree.OWN:
                return self._entry(op("real", program.THIS), [*map(self.real, args[1:])])
            case tree.TAKEN:
                entry = self._entry(op("real", program.DID), [*map(self.real, args)])
                return op("if", FRESH, math.nan, entry)
            case "random":
                return self._draw()
            case "then":
                return functools.reduce(self._then, map(self.flag, args))
            case "previous":
                value, lag = self.real(args[0]), cast(Number, args[1]).value if args[1:] else 1
                return functools.reduce(lambda x, _: self._memory(name, x), range(int(lag)), value)
            case "since":
                return self._memory(name, self.flag(args[0]))
            case "total" | "last":
                value = self.real(args[0])
                return self._memory(name, value, self.flag(args[1]) if args[1:] else NEVER)
        return self._memory(name, *map(self.real, args))

    def _entry(self, place: Expression, entries: list[Expression], first: int = 0) -> Expression:
        """By bisection, so that no target needs lists."""
        if not (half := len(entries) // 2):
            return entries[0]
        parts = ((entries[:half], first), (entries[half:], first + half))
        return op("if", op("<", place, first + half), *(self._entry(place, *x) for x in parts))

    def _extreme(self, name: str, one: Expression, other: Expression) -> Expression:
        one, other = self.named(one), self.named(other)
        wins = op("<" if name == "min" else ">", one, other)
        return op("if", op("or", wins, op("missing", one)), one, other)

    def _then(self, before: Expression, now: Expression) -> Expression:
        held = op(">", self._memory("previous", op("real", before)), 0)
        return op("and", op("not", FRESH), held, now)

    def _draw(self) -> Expression:
        place: Expression = Whole(self.draws)
        self.draws += self._actions if self.draws_per_action else 1
        return self.named(op("draw", place, *[program.THIS] * self.draws_per_action))

    def _memory(self, name: str, *given: Expression) -> Expression:
        args = tuple(x if x is NEVER else self.named(x) for x in given)
        if (name, args) not in self._known:
            slot = f"memory{len(self.state)}"
            kept = program.kept(slot)
            self.slots[slot] = self.slots[kept.name] = Slot(Kind.REAL, self._is_per_action(args))
            logic = memories.Logic(self._where, _is_missing, _is_finite)
            value, self.state[slot] = getattr(memories, name)(logic, FRESH, kept, *args)
            self._known[name, args] = self.named(value)
        return self._known[name, args]

    def _where(self, holds: Expression, yes: Any, no: Any) -> Expression:
        return no if holds is NEVER else self.named(op("if", holds, yes, no))


def _is_missing(value: Expression) -> Expression:
    return op("missing", value)


def _is_finite(value: Expression) -> Expression:
    return op("and", op(">", value, -math.inf), op("<", value, math.inf))


def _any(flags: Sequence[Expression]) -> Expression:
    return op("or", *flags) if flags[1:] else flags[0]


def _depth(value: Expression) -> int:
    return 1 + max(map(_depth, value.args), default=0)


def parts_of(assignment: Assignment) -> list[Expression]:
    parts = [assignment.value, *(group.when for group in assignment.groups)]
    parts += [part for group in assignment.groups for line in group.lines for part in line]
    return [part for part in parts if part is not None]


def names_in(values: Sequence[Expression]) -> set[str]:
    return {node.name for value in values for node in tree.walk(value) if isinstance(node, Name)}
