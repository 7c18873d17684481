"""Warnings on rules that are valid, but can hardly be what their author meant."""

import itertools
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from phimdp_jax.rules import tree
from phimdp_jax.rules.source import Source
from phimdp_jax.rules.tree import Among, Compare, Expression, Line, Number, Op, Rules

MOST_LINES, MOST_CASES = 200, 256  # that are looked into, in all and for one line: it must be quick
_SIGNS = dict(zip(tree.COMPARISONS, ("lt", "le", "gt", "ge", "eq", "ne"), strict=True))
Cases = dict[Any, dict[Any, None]]
"""For each thing that conditions ask about, values of it that cover all their answers."""


def warnings_on(rules: Rules, source: Source) -> list[str]:
    blocks = [rules.start or (), *(lines for s in rules.states for lines in (s.do, s.moves))]
    blocks += [x.outcome for lines in blocks for x in lines if isinstance(x.outcome, tuple)]
    lines = ((line, block[:at]) for block in blocks for at, line in enumerate(block))
    found = [
        (line.place, f"this can never {why}")
        for line, above in itertools.islice(lines, MOST_LINES)
        if (why := _why_idle(line, above))
    ]
    found += [(state.place, "nothing leads to this state") for state in _unreached(rules)]
    return [source.message(*each) for each in sorted(found)]


def _unreached(rules: Rules) -> list[tree.State]:
    def targets(lines: Sequence[Line]) -> list[str | None]:
        moves = [outcome for _, outcome in tree.flattened(lines) if isinstance(outcome, tree.Go)]
        return [move.state for move in moves] + [None] * all(x.condition for x in lines)

    left, first = {state.name: state for state in rules.states}, rules.states[0].name
    waiting = [first if name is None else name for name in targets(rules.start or ())]
    while waiting:
        if state := left.pop(waiting.pop(), None):
            waiting += targets(state.moves)
    return [*left.values()]


def _why_idle(line: Line, above: Sequence[Line]) -> str | None:
    """Only what is sure: all that conditions ask about is taken to vary freely."""
    cases = _cases(line.condition)
    earlier = [x.condition for x in above if _cases(x.condition).keys() <= cases.keys()]
    for condition in earlier:
        cases = _cases(condition, cases)
    if math.prod(map(len, cases.values())) > MOST_CASES:
        return None
    worlds = (dict(zip(cases, each, strict=True)) for each in itertools.product(*cases.values()))
    holding = [world for world in worlds if _holds(line.condition, world)]
    if not holding:
        return "hold"
    if all(any(_holds(condition, world) for condition in earlier) for world in holding):
        return "apply, since a line above it holds whenever it does"
    return None


def _cases(condition: Expression | None, known: Cases | None = None) -> Cases:
    cases: Cases = {} if known is None else known
    for subject, values in _questions(condition):
        cases.setdefault(subject, {}).update(dict.fromkeys(values))
    return cases


def _questions(node: Expression | None) -> Iterator[tuple[Any, Sequence[Any]]]:
    match node:
        case None | Number():
            return
        case Op("and" | "or" | "not", args):
            yield from (question for arg in args for question in _questions(arg))
        case Among(subject, labels):
            yield ("label", subject), (*labels, None, ...)  # then: missing, and any other label
        case Compare(_, args) if len(unknown := [x for x in args if type(x) is not Number]) < 2:
            edges = [x.value for x in args if isinstance(x, Number)]
            near = [math.nextafter(x, way) for x in edges for way in (-math.inf, x, math.inf)]
            yield from ((_key(x), (*near, math.nan)) for x in unknown)
        case _:
            yield _key(node), (0.0, 1.0)


def _key(node: Expression) -> Any:
    """Two draws that are spelled alike are still two."""
    return id(node) if Op("random") in tree.walk(node) else node


def _holds(node: Expression | None, world: Mapping[Any, Any]) -> bool:
    def value(x: Expression) -> float:
        return x.value if isinstance(x, Number) else world[_key(x)]

    match node:
        case None:
            return True
        case Op("and" | "or" | "not" as name, args):
            answers = [_holds(arg, world) for arg in args]
            return all(answers) if name == "and" else any(answers) == (name == "or")
        case Among(subject, labels, is_negated):
            label = world["label", subject]
            return label is not None and (label in labels) != is_negated
        case Compare(signs, args) if sum(type(x) is not Number for x in args) < 2:
            pairs = zip(signs, itertools.pairwise(map(value, args)), strict=True)
            passes = (getattr(operator, _SIGNS[sign])(*pair) for sign, pair in pairs)
            return not any(math.isnan(value(x)) for x in args) and all(passes)
    return abs(value(node)) > 0
