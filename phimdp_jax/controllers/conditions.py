"""A controller's learned tests in words."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence

from phimdp_jax.controllers.machine import Machine, own_moves
from phimdp_jax.core.senses import Fork, Test
from phimdp_jax.core.terms import Term
from phimdp_jax.support.escaping import quoted

MOST_NAMES = 8  # of ignored fields, in the rules' last line
OFTEN = 3  # uses of one sum, from which it gets a name
Answer = tuple[Test, bool]


def is_reflex(controller: Machine) -> bool:
    """Whether its action depends on the last symbol alone."""
    actions = controller.policy[own_moves(controller)].reshape(
        controller.num_states, len(controller.start), -1
    )
    return bool((actions == controller.policy[controller.start][:, None]).all())


def statement(controller: Machine, test: Test, holds: bool = True) -> str:
    """Such as `angle + 0.3 × change(angle) >= 0`, or its opposite."""
    total = _sum(controller, test)
    if test.threshold == -math.inf and not test.if_missing:
        return f"{total} is {'known' if holds else 'missing'}"
    (term, *others), weight = test.terms, test.weights[0]
    if term.equals is not None and not (others or term.has_memory) and 0 < test.threshold <= weight:
        text = _equality(controller, term, holds)
    else:
        text = f"{total} {'>=' if holds else '<'} {_number(test.threshold)}"
    return f"{text} or missing" if test.if_missing == holds else text


def decision_lines(controller: Machine, outcomes: Sequence[str | None]) -> list[str]:
    """Rules that lead to each symbol's outcome, if it has one. The first that holds applies."""
    assert controller.senses is not None
    firsts = [None if outcome is None else outcomes.index(outcome) for outcome in outcomes]
    tree = controller.senses.changed(firsts.__getitem__).tidied().tree

    def lines(node: Fork | int) -> Iterator[str]:
        while isinstance(node, Fork):
            holds = isinstance(node.yes, int) or isinstance(node.no, Fork)  # a leaf comes first
            said, (then, node) = statement(controller, node.test, holds), node[1:][:: 2 * holds - 1]
            if isinstance(then, Fork):
                yield f"{said}:"
                yield from (f"    {line}" for line in lines(then))
            else:
                yield f"{said}: {outcomes[then]}"
        yield f"otherwise: {outcomes[node]}"

    return [*lines(tree)] if isinstance(tree, Fork) else [f"always: {outcomes[tree]}"]


def with_named_sums(controller: Machine, lines: list[str]) -> list[str]:
    """A sum that many of these rules start with is written out only once, above them."""
    assert controller.senses is not None and controller.sensors is not None
    taken = {field.name for field in controller.sensors.fields}
    names = (name for n in itertools.count(1) if (name := f"score{n}") not in taken)
    for total in dict.fromkeys(_sum(controller, t) for t in controller.senses.tests if t.terms[1:]):
        start = re.compile(rf"{re.escape(total)}(?= >= | < | is )")
        uses = [start.match(line, len(line) - len(line.lstrip())) for line in lines]
        if sum(map(bool, uses)) >= OFTEN:
            name = next(names)
            lines = [f"let {name} = {total}"] + [
                line[: use.start()] + name + line[use.end() :] if use else line
                for line, use in zip(lines, uses, strict=True)
            ]
    return lines


def conditions(controller: Machine, symbols: Collection[int]) -> list[str]:
    """The ways in which one of these symbols comes about."""
    assert controller.senses is not None

    def ways(node: Fork | int, path: list[Answer]) -> Iterator[list[Answer]]:
        if isinstance(node, Fork):
            for holds, then in ((True, node.yes), (False, node.no)):
                # A later test of the same sum, with the same answer, is the narrower one.
                kept = [(t, h) for t, h in path if (t[:2], h) != (node.test[:2], holds)]
                yield from ways(then, [*kept, (node.test, holds)])
        elif node:
            yield path

    tree = controller.senses.changed(lambda symbol: int(symbol in symbols)).tidied().tree
    return [_all_of(_statements(controller, way)) for way in ways(tree, [])]


def _statements(controller: Machine, way: list[Answer]) -> list[str]:
    """Two bounds on one sum read as a range, such as `1 <= x < 2`."""
    said = {answer: statement(controller, *answer) for answer in way}
    for (low, holds), (high, fails) in itertools.permutations(way, 2):
        total = _sum(controller, low)
        bounds = f"{total} >= {_number(low.threshold)}", f"{total} < {_number(high.threshold)}"
        if (said.get((low, holds)), said.get((high, fails))) == bounds:
            said[high, fails] = f"{_number(low.threshold)} <= {bounds[1]}"
            del said[low, holds]
    return [*said.values()]


def _all_of(statements: list[str]) -> str:
    if len(statements) > 1:
        statements = [f"({text})" if text.endswith(" or missing") else text for text in statements]
    return " and ".join(statements) or "anything"


def fields_by_use(controller: Machine) -> tuple[list[str], list[str]]:
    """The names of the fields that its tests read, and of the others."""
    assert controller.sensors is not None and controller.senses is not None
    read = {term.source for term in controller.senses.terms}
    names = [*enumerate(field.name for field in controller.sensors.fields)]
    return [n for at, n in names if at in read], [n for at, n in names if at not in read]


def about_fields(controller: Machine, most_ignored: int | None = MOST_NAMES) -> list[str]:
    if controller.senses is None:
        return []
    used, ignored = ([*map(_name, names)] for names in fields_by_use(controller))
    if most_ignored is not None and len(ignored) > most_ignored:
        ignored[most_ignored:] = [f"and {len(ignored) - most_ignored:,} more"]
    return [f"Fields used: {', '.join(used) or 'none'}. Ignored: {', '.join(ignored) or 'none'}."]


def _sum(controller: Machine, test: Test) -> str:
    text = ""
    for term, weight in zip(test.terms, test.weights, strict=True):
        sign = (" - " if weight < 0 else " + ") if text else "-" * (weight < 0)
        text += (
            sign + f"{_number(abs(weight))} × " * (abs(weight) != 1) + term_text(controller, term)
        )
    return text


def term_text(controller: Machine, term: Term) -> str:
    text = _source(controller, term) if term.equals is None else _equality(controller, term, True)
    if term.equals is not None and not term.has_memory:
        return f"({text})"
    text = text if term.form == "value" else f"{term.form}({text})"
    return text if term.rate == 1 else f"average({text}, {_number(term.rate)})"


def _equality(controller: Machine, term: Term, holds: bool) -> str:
    assert controller.sensors is not None and term.equals is not None
    labels = controller.actions
    if isinstance(term.source, int):
        labels = controller.sensors.fields[term.source].labels
    value = quoted(labels[term.equals]) if 0 <= term.equals < len(labels) else term.equals
    return f"{_source(controller, term)} {'=' if holds else '!='} {value}"


def _source(controller: Machine, term: Term) -> str:
    assert controller.sensors is not None
    if not isinstance(term.source, int):
        return "last action"
    name = _name(controller.sensors.fields[term.source].name)
    return name if term.fill is None else f"({name} or {_number(term.fill)})"


def _name(name: str) -> str:
    """One that could pass for a number or a difference is quoted."""
    if re.fullmatch(r"[^\W\d][\w.]*(\[\d+\])*", name):
        return name
    return text if (text := quoted(name)) != name else f'"{name}"'


def _number(value: float) -> str:
    """Exactly."""
    return repr(float(value) + 0.0).removesuffix(".0")
