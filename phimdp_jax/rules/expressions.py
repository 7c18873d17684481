"""Builds expressions from the grammar's tree, and checks their names against the declarations."""

import math
import re
from collections.abc import Collection, Sequence
from typing import Any

from phimdp_jax.rules import tree
from phimdp_jax.rules.source import Source
from phimdp_jax.rules.spelling import BUILT_IN, name_text, span
from phimdp_jax.rules.tree import Among, Compare, Expression, Name, Number, Op
from phimdp_jax.support.limits import MAX_OBSERVATIONS, MAX_RULES_LAG, MAX_RULES_TEXT

_OPERATORS = {"plus": "+", "minus": "-", "times": "*", "over": "/", "not": "not"}
_OPERATORS |= {"conjunction": "and", "disjunction": "or", "sequence": "then"}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_CALLS = tree.FUNCTIONS | tree.MEMORIES


class Scope:
    """What has been declared. `node` is a tree or a token of the parser's, throughout."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.names: dict[str, tuple[str, ...]] = {}  # each with its labels, if it holds text
        self.per_action: set[str] = set()  # the lets that depend on `this`
        self.later: Collection[str] = ()  # the names of all the lets
        self.actions: Collection[str] = ()
        self.observations: Collection[str] | None = None
        self.may_see, self.has_this = True, False
        self._room = MAX_RULES_TEXT  # for labels: ranges must not get round the limit on the text

    def number(self, node: Any) -> float:
        text = node if isinstance(node, str) else "".join(node.children)
        if not math.isfinite(value := float(text)):
            raise self.source.error(node, "this number is too large")
        return value

    def spanned(self, low: Any, high: Any) -> list[str]:
        """One label, or a range of them."""
        if high is None:
            return [self.source.word(low)]
        found = span(self.source.word(low), self.source.word(high))
        if found is None:
            what = "the ends of a range should differ only in a last number, as in `0 to 20`"
            raise self.source.error(low, what)
        self._room -= found[0] * len(low)
        if found[0] > MAX_OBSERVATIONS or self._room < 0:
            raise self.source.error(low, "this range is too long")
        return [*found[1]]

    def labels(self, node: Any, what: str, known: Collection[str] | None) -> tuple[str, ...]:
        """Of a label or a list. With `known` of None, any will do."""
        spans = [(node, None)] if isinstance(node, str) else [x.children for x in node.children]
        found: dict[str, None] = {}
        for low, high in spans:
            for label in self.spanned(low, high):
                if known is not None and label not in known:
                    advice = " An `actions` line lists them." * (not known)
                    raise self.source.unknown(low, what, label, known, advice)
                if label in found:
                    raise self.source.error(low, f"the {what} {label!r:.80} is listed twice")
                found[label] = None
        return tuple(found)

    def expression(self, node: Any) -> Expression:
        kind, parts = node.data, node.children
        match kind:
            case "number" | "tunable":
                return Number(self.number(parts[0]), kind == "tunable")
            case "reference":
                return self._reference(parts[0])
            case "negative":
                inner = self.expression(parts[0])
                if isinstance(inner, Number) and not inner.is_tunable:
                    return Number(-inner.value)
                return Op("neg", (inner,))
            case "conditional":
                yes, when, no = map(self.expression, parts)
                return Op("if", (when, yes, no))
            case "comparison":
                signs = tuple(sign.children[0].replace("==", "=") for sign in parts[1::2])
                is_equality = signs in (("=",), ("!=",))
                as_label = is_equality and self._label_test(parts[0], parts[2], signs == ("!=",))
                return as_label or Compare(signs, tuple(map(self.expression, parts[::2])))
            case "member":
                return self._member(*parts)
            case "call":
                return self._call(parts[0], parts[1:])
            case "see":
                if not self.may_see:
                    what = "`see` tests an observation that is one label, but this one has fields"
                    raise self.source.error(node, what)
                return Among(tree.SEE, self.labels(parts[0], "observation", self.observations))
            case "did":
                return Among(tree.DID, self.labels(parts[0], "action", self.actions))
            case "did_this":
                self._check_this(node, "`this`")
                return tree.DID_THIS
        return Op(_OPERATORS[kind], tuple(map(self.expression, parts)))

    def _reference(self, token: Any) -> Expression:
        if token == tree.THIS:
            self._check_this(token, "`this`")
        if token in BUILT_IN:
            return Op(str(token))
        if (name := self.source.word(token)) in self.per_action:
            self._check_this(token, f"{name!r:.80} depends on `this`, which")
        if name in self.names:
            return Name(name)
        if name in self.later:
            raise self.source.error(token, f"{name!r:.80} is not defined yet: move its `let` up")
        advice = f" For the last action, write `did {token}`." * (name in self.actions)
        if token != name and not advice:  # in quotes, so it may have been meant as a label
            advice = " A field of text lists its labels, as in `fields mode (idle, busy)`."
        raise self.source.unknown(token, "name", name, [*self.names, tree.REWARD], advice)

    def _check_this(self, node: Any, subject: str) -> None:
        if not self.has_this:
            raise self.source.error(node, f"{subject} has a meaning only in `do best`")

    def _text_field(self, node: Any) -> Name | None:
        if node.data != "reference" or node.children[0] in BUILT_IN:
            return None
        name = self.source.word(node.children[0])
        return Name(name) if self.names.get(name) else None

    def _label_test(self, left: Any, right: Any, is_negated: bool) -> Among | None:
        """Beside a field of text, a word or a number is a label."""
        for field, other in ((self._text_field(left), right), (self._text_field(right), left)):
            if field and other.data in ("reference", "number"):
                token, labels = other.children[0], self.names[field.name]
                word = self.source.word(token)
                if word in labels or word not in (*self.names, tree.THIS):
                    return Among(field, self.labels(token, "label", labels), is_negated)
        return None

    def _member(self, subject: Any, items: Any) -> Expression:
        if field := self._text_field(subject):
            return Among(field, self.labels(items, "label", self.names[field.name]))
        labels = self.labels(items, "number", None)
        numbers = [float(x) if _NUMBER.fullmatch(x) else math.nan for x in labels]
        if not all(map(math.isfinite, numbers)):
            raise self.source.error(items, "these should be numbers, as this is no field of text")
        return tree.op("in", self.expression(subject), *numbers)

    def _arguments(self, node: Any) -> list[Expression]:
        """One, or a range of names."""
        if node.data != "names":
            return [self.expression(node)]
        low, high = node.children
        return [self._reference(low.update(value=name_text(x))) for x in self.spanned(low, high)]

    def _call(self, name: Any, parts: Sequence[Any]) -> Op:
        calls = _CALLS | dict.fromkeys(tree.BY_ACTION, (len(self.actions),) * 2)
        if name not in calls:
            raise self.source.unknown(name, "function", str(name), calls)
        if name in tree.BY_ACTION and not self.actions:
            raise self.source.error(name, f"{name} needs an `actions` line")
        (least, most), args = calls[name], tuple(x for part in parts for x in self._arguments(part))
        if not least <= len(args) <= most:
            count = str(least) if least == most else f"{least} to {most}"
            what = f"{name} takes {count} argument{'s' * (most != 1)}, not {len(args)}"
            raise self.source.error(name, what + ": one for each action" * (name in tree.BY_ACTION))
        if name == tree.OWN:
            self._check_this(name, "own")
            return Op(tree.OWN, (Op(tree.THIS), *args))
        if name == "previous" and args[1:]:
            lag = args[1]
            if (
                not isinstance(lag, Number)
                or lag.is_tunable
                or lag.value not in range(MAX_RULES_LAG + 1)
            ):
                what = f"the steps should be a whole number from 0 to {MAX_RULES_LAG}, with no ~"
                raise self.source.error(parts[-1], what)
        if name == "average" and isinstance(args[1], Number) and not 0 < args[1].value <= 1:
            raise self.source.error(parts[-1], "the rate should be above 0, and at most 1")
        return Op(str(name), args)
