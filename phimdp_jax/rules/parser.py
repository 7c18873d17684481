"""From text to rules. The text is parsed, and never run as Python."""

import collections
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from phimdp_jax.rules import declarations, syntax, tree
from phimdp_jax.rules.expressions import Scope
from phimdp_jax.rules.source import Source, place_of
from phimdp_jax.rules.tree import Expression, Line, Name, Op, Rules, State
from phimdp_jax.support.errors import InputError

_LINES = ("line", "otherwise", "bare")


def parse(source: Source, needs_do: bool = True) -> Rules:
    """Rules with no `do` have only guards to offer."""
    statements, scope = syntax.statements(source), Scope(source)
    by_kind = collections.defaultdict(list)
    for node in statements:
        by_kind[node.data].append(node)
    rules = declarations.declared(scope, by_kind)
    scope.later = {source.word(node.children[0]) for node in by_kind["let"]}
    # In this order, since a stand-in may not use a `let`, and all that follows may.
    stand_ins = tuple(_stand_ins(scope, rules, by_kind["stand_ins"]))
    lets = tuple(_let(scope, *node.children) for node in by_kind["let"])
    guards = tuple(_guard(scope, rules, x) for x in statements if x.data in ("ban", "limit"))
    start, states = _Body(scope, rules, by_kind["state"]).read(statements)
    if needs_do and not states[0].do:
        raise InputError(f"{source.origin}: no line says what to `do`")
    return dataclasses.replace(
        rules, stand_ins=stand_ins, lets=lets, guards=guards, start=start, states=states
    )


def _stand_ins(scope: Scope, rules: Rules, nodes: list[Any]) -> Iterator[tuple[str, Expression]]:
    source, done = scope.source, set()
    fields = {field.name: field for field in rules.fields}
    for token, value in (item.children for node in nodes for item in node.children):
        if (name := source.word(token)) not in fields:
            raise source.unknown(token, "field", name, fields)
        if name in done or fields[name].labels:
            raise source.error(token, "a field of numbers has one stand-in, and one of text none")
        done.add(name)
        yield name, scope.expression(value)


def _let(scope: Scope, token: Any, node: Any) -> tuple[str, Expression]:
    scope.has_this = bool(scope.actions)
    name, value, scope.has_this = scope.source.word(token), scope.expression(node), False
    declarations.define(scope, token, name)
    for part in tree.walk(value):
        is_named = isinstance(part, Name) and part.name in scope.per_action
        if is_named or part in (Op(tree.THIS), tree.DID_THIS):
            scope.per_action.add(name)
    return name, value


def _guard(scope: Scope, rules: Rules, node: Any) -> tree.Ban | tree.Limit:
    if node.data == "ban":
        word, listed, when = node.children
        actions = scope.labels(listed, "action", scope.actions)
        return tree.Ban(str(word), actions, when and scope.expression(when))
    token, *parts = node.children
    low, high, *when = map(scope.expression, parts)
    return tree.Limit(_output_name(scope, rules, token), low, high, when[0] if when else None)


def _output_name(scope: Scope, rules: Rules, token: Any) -> str:
    names = [output.name for output in rules.outputs]
    if (name := scope.source.word(token)) not in names:
        advice = " Declare it, as in `output valve from 0 to 100`." * (not names)
        raise scope.source.unknown(token, "output", name, names, advice)
    return name


class _Body:
    """The states and their lines."""

    def __init__(self, scope: Scope, rules: Rules, states: Sequence[Any]) -> None:
        self._scope, self._rules, self._error = scope, rules, scope.source.error
        self._states: dict[str, None] = {}
        for token in (node.children[0] for node in states):
            if (name := scope.source.word(token)) in self._states:
                raise self._error(token, f"there is a state {name!r:.80} already")
            self._states[name] = None

    def read(self, statements: Sequence[Any]) -> tuple[tuple[Line, ...] | None, tuple[State, ...]]:
        blocks: list[tuple[Any, list[Line]]] = [(None, [])]  # each under its heading
        for node in statements:
            if node.data in ("opening", "state"):
                inline = node.children[0] if node.data == "opening" else None
                blocks.append((node, [self._line(inline, None, inline)] if inline else []))
            elif node.data in _LINES:
                *when, outcome = node.children
                self._check_place(node, outcome, is_in_block=len(blocks) > 1)
                blocks[-1][1].append(self._line(node, when[0] if when else None, outcome))
        start, states = None, []
        for heading, lines in blocks[1:]:
            if heading.data == "state":
                name, doing = heading.children
                do = (self._line(doing, None, doing),)
                name = self._scope.source.word(name)
                states.append(State(name, do, tuple(lines), place_of(heading)))
            elif not self._states:
                raise self._error(heading, "this chooses among states, and there are none")
            else:
                start = tuple(lines)
        return start, tuple(states) or (State(None, tuple(blocks[0][1])),)

    def _check_place(self, node: Any, outcome: Any, is_in_block: bool) -> None:
        if outcome.data == "moving" and not is_in_block:
            raise self._error(node, "a move belongs under a `state` or under `at the start:`")
        if outcome.data != "moving" and self._states:
            what = "with states, `do` stands on a state's own line, as in `state idle: do off`"
            raise self._error(outcome, what)

    def _line(self, node: Any, when: Any, outcome: Any) -> Line:
        condition = when and self._scope.expression(when)
        return Line(condition, self._outcome(outcome), place=place_of(node))

    def _outcome(self, node: Any) -> tree.Outcome:
        scope = self._scope
        if node.data == "setting":
            return self._setting(node)
        if node.data == "moving":
            return self._either(node.children, self._move)
        if self._rules.outputs:
            name = self._rules.outputs[0].name
            raise self._error(node, f"these rules have outputs, so write `do {name} = ...`")
        if node.data == "picking":
            return self._either(node.children, self._pick)
        if not scope.actions:
            raise self._error(node, "this needs an `actions` line")
        scope.has_this = True
        score, scope.has_this = scope.expression(node.children[0]), False
        return tree.Best(score)

    def _either(self, parts: Sequence[Any], read: Callable[[Any], tree.Outcome]) -> tree.Outcome:
        if len(parts) == 1:
            return read(parts[0])
        conditions = [*map(self._scope.expression, parts[1::2]), None]
        places = map(place_of, parts[::2])
        return tuple(
            Line(when, read(part), place=place)
            for when, part, place in zip(conditions, parts[::2], places, strict=True)
        )

    def _move(self, node: Any) -> tree.Go:
        if not node.children:
            return tree.Go(None)
        if (name := self._scope.source.word(node.children[0])) not in self._states:
            raise self._scope.source.unknown(node.children[0], "state", name, self._states)
        return tree.Go(name)

    def _pick(self, node: Any) -> tree.Pick:
        scope = self._scope
        lists = (scope.labels(x, "action", scope.actions) for x in node.children if x is not None)
        return tree.Pick(tuple(dict.fromkeys(label for labels in lists for label in labels)))

    def _setting(self, node: Any) -> tree.Set:
        values = {}
        for token, value in (item.children for item in node.children):
            if (name := _output_name(self._scope, self._rules, token)) in values:
                raise self._error(token, f"{name!r:.80} is set twice")
            values[name] = self._scope.expression(value)
        for output in self._rules.outputs:
            if output.name not in values:
                raise self._error(node, f"`do` sets every output, and {output.name!r} is left out")
        return tree.Set(tuple(values[output.name] for output in self._rules.outputs))
