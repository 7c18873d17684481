"""Turns rules into a program. What states, `do` and guards mean is written here, once."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from phimdp_jax.core.spec import Output
from phimdp_jax.rules import program, tree
from phimdp_jax.rules.program import (
    CHOICE,
    FRESH,
    NODE,
    SCORE,
    Assignment,
    Group,
    Kind,
    Slot,
    Whole,
)
from phimdp_jax.rules.tree import Expression, Line, Name, Number, Op, Rules, op
from phimdp_jax.rules.values import ALWAYS, Values, names_in, parts_of

Lines = list[tuple[Expression | None, Any]]
"""Lowered conditions, each with a lowered outcome."""


def lower(rules: Rules, watched: Sequence[str] = ()) -> program.Program:
    """The values of the `watched` names stand first in its state."""
    return _Lowering(rules).program(watched)


class _Lowering:
    """Expressions are lowered in the order in which they are printed, which numbers the draws."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._values = rules, Values(rules)
        self._actions = {label: at for at, label in enumerate(rules.actions)}
        self._nodes = {state.name: at for at, state in enumerate(rules.states)}
        self._rankings: dict[tuple[int, ...], int] = {}
        self._state: dict[str, Expression] = {}
        self._values.slots[program.kept(NODE).name] = Slot(Kind.WHOLE)

    def program(self, watched: Sequence[str]) -> program.Program:
        rules, values = self._rules, self._values
        self._define_names()
        self._state |= {f"watched{at}": values.real(Name(x)) for at, x in enumerate(watched)}
        guards = [self._guard(guard) for guard in rules.guards]
        start = self._lines(rules.start or ())
        lines = [(self._lines(state.do), self._lines(state.moves)) for state in rules.states]
        self._move(start, [moves for _, moves in lines])
        doings = [do for do, _ in lines]
        policy = None if rules.outputs else self._choose(doings)
        for at, output in enumerate(rules.outputs):
            self._set(at, output, doings, guards)
        bans = {}
        for at, guard in enumerate(rules.guards):
            if isinstance(guard, tree.Ban):
                self._state[slot := program.guard_slot(at)] = guards[at][0]
                is_banned = [(x in guard.actions) == (guard.word == "never") for x in rules.actions]
                bans[slot] = tuple(action for action, flag in enumerate(is_banned) if flag)
        for slot, value in self._state.items():
            values.slots.setdefault(slot, Slot(values.kind(value)))
        assignments, state, inputs = _needed(values, self._state)
        return program.Program(
            rules,
            len(rules.states),
            values.slots,
            assignments,
            state,
            inputs,
            policy,
            tuple(self._rankings),
            bans,
            tuple(values.numbers),
            values.draws,
        )

    def _define_names(self) -> None:
        rules, values = self._rules, self._values
        for at, (name, low, high, _) in enumerate(rules.outputs):
            is_unknown = op("or", FRESH, op("missing", program.sent(at)))
            at_first = min(max(0.0, low), high)
            values.names[name] = values.named(op("if", is_unknown, at_first, program.sent(at)))
        raw, filled = values.names, {}
        for name, stand_in in rules.stand_ins:
            filled[name] = op("if", op("missing", raw[name]), values.real(stand_in), raw[name])
        values.names |= {name: values.named(value) for name, value in filled.items()}
        per_action: set[Expression] = {Op(tree.THIS), tree.DID_THIS}
        for name, value in rules.lets:
            leaves = (node for node in tree.walk(value) if not node.args)
            values.draws_per_action = not per_action.isdisjoint(leaves)
            per_action |= {Name(name)} if values.draws_per_action else set()
            values.names[name] = values.named(values.lowered(value))
        values.draws_per_action = False

    def _guard(self, guard: tree.Ban | tree.Limit) -> list[Expression]:
        """Whether it is in force, and a limit's bounds."""
        values = self._values
        bounds = [guard.low, guard.high] if isinstance(guard, tree.Limit) else []
        bounds = [values.named(values.real(bound)) for bound in bounds]
        when = ALWAYS if guard.condition is None else values.flag(guard.condition)
        return [values.named(when), *bounds]

    def _lines(self, lines: Iterable[Line]) -> Lines:
        found: Lines = []
        for line in lines:
            when = line.condition and self._values.flag(line.condition)
            if isinstance(line.outcome, tuple):
                when = when and self._values.named(when)
                found += [(tree.joined("and", [when, c]), x) for c, x in self._lines(line.outcome)]
            else:
                found.append((when, self._outcome(line.outcome)))
        return found

    def _outcome(self, outcome: tree.Outcome) -> Any:
        """A move gives its node or None, `do` its choice and any score, or the outputs."""
        values = self._values
        match outcome:
            case tree.Go(state):
                return None if state is None else self._nodes[state]
            case tree.Set(given):
                return [*map(values.real, given)]
            case tree.Best(score):
                values.draws_per_action = True
                value, values.draws_per_action = values.real(score), False
                return program.BEST, value
        assert isinstance(outcome, tree.Pick)
        ranking = tuple(self._actions[label] for label in outcome.actions)
        return choice_for(ranking, len(self._actions), self._rankings), None

    def _move(self, start: Lines, moves: Sequence[Lines]) -> None:
        def group(when: Expression, own: int, lines: Lines) -> Group:
            return Group(when, [(c, Whole(own if to is None else to)) for c, to in lines])

        old, has_start = program.kept(NODE), self._rules.start is not None
        groups = [group(FRESH, 0, start)]
        for node, lines in enumerate(moves):
            when: Expression = op("=", old, Whole(node))
            when = op("and", when, op("not", FRESH)) if has_start and not node else when
            groups.append(group(when, node, lines))
        self._state[NODE] = self._assign(NODE, old, groups)  # a reset begins from a state of zeros

    def _assign(self, slot: str, default: Expression, groups: Iterable[Group]) -> Name:
        return self._values.assign(Assignment(slot, default, tuple(g for g in groups if g.lines)))

    def _by_node(self, slot: str, default: Expression, lists: Sequence[Lines]) -> Name:
        whens = [op("=", Name(NODE), Whole(node)) for node in range(len(lists))]
        return self._assign(slot, default, map(Group, whens if lists[1:] else [None], lists))

    def _choose(self, doings: Sequence[Lines]) -> tuple[int, ...] | None:
        """The policy, if a node alone decides the choice."""
        if any(score is not None for lines in doings for _, (_, score) in lines):
            scores = [[(c, x or Number(0.0)) for c, (_, x) in lines] for lines in doings]
            raw = self._by_node("raw_score", Number(0.0), scores)
            self._state[SCORE] = op("if", op("missing", raw), -math.inf, raw)
            self._values.slots[SCORE] = Slot(Kind.REAL, is_per_action=True)
        if all(lines and lines[0][0] is None for lines in doings):
            return tuple(lines[0][1][0] for lines in doings)
        # If no line holds, the last action is repeated. At a reset, that is the first action.
        repeat: Lines = [(FRESH, Whole(0))]
        choices = [[(c, Whole(x)) for c, (x, _) in lines] + repeat for lines in doings]
        self._state[CHOICE] = self._by_node(CHOICE, program.DID, choices)
        return None

    def _set(self, at: int, output: Output, doings: Sequence[Lines], guards: Sequence[Any]) -> None:
        values, last = self._values, self._values.names[output.name]

        def clipped(x: Expression, low: Any, high: Any) -> Expression:
            """A missing bound does not bind. If they cross, the upper one wins."""
            x = values.named(op("if", op("<", x, low), low, x))
            return values.named(op("if", op(">", x, high), high, x))

        def rounded(x: Expression, way: int, offset: float = 0.0) -> Expression:
            """Into the output's range and, if it is whole, down (1) or up (-1)."""
            x = clipped(x, output.low, output.high)
            if not output.is_whole:
                return x
            whole = op("floor", x * way + offset) * way
            return values.named(op("if", op("missing", x), x, whole))

        lists = [[(c, given[at]) for c, given in lines] for lines in doings]
        wanted = self._by_node(f"wanted{at}", last, lists)
        value = rounded(values.named(op("if", op("missing", wanted), last, wanted)), 1, 0.5)
        for number, guard in enumerate(self._rules.guards):
            if isinstance(guard, tree.Limit) and guard.output == output.name:
                when, low, high = guards[number]
                bounded = clipped(value, rounded(low, -1), rounded(high, 1))
                limited = values.named(op("if", when, bounded, value))
                self._state[program.guard_slot(number)] = values.differs(value, limited)
                value = limited
        self._state[program.output_slot(at)] = value


def choice_for(ranking: tuple[int, ...], actions: int, rankings: dict[tuple[int, ...], int]) -> int:
    """The choice that stands for an action and its fallbacks, which may add to the `rankings`."""
    others = [action for action in range(actions) if action not in ranking]
    whole = (*ranking, *others)
    if [*whole[1:]] == sorted(whole[1:]):  # as any action falls back
        return ranking[0]
    return actions + rankings.setdefault(whole, len(rankings))


def _needed(
    values: Values, results: dict[str, Expression]
) -> tuple[list[Assignment], dict[str, Expression], frozenset[str]]:
    """The assignments, the state and the inputs that the `results` depend on."""
    sources = {x.slot: parts_of(x) for x in values.assignments}
    sources |= {program.kept(slot).name: [value] for slot, value in values.state.items()}
    needed, found = set[str](), names_in([*results.values()])
    while found := found - needed:
        needed |= found
        found = names_in([part for name in found for part in sources.get(name, ())])
    memory = {slot: x for slot, x in values.state.items() if program.kept(slot).name in needed}
    assignments = [each for each in values.assignments if each.slot in needed]
    return assignments, results | memory, frozenset(needed - {x.slot for x in assignments})
