"""The numbers in the text of some rules that may be changed, with all else kept as written."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import lark
import numpy as np

from phimdp_jax.rules import syntax
from phimdp_jax.rules.lowering import lower
from phimdp_jax.rules.parser import parse
from phimdp_jax.rules.source import Source
from phimdp_jax.rules.spelling import number_text

TRACER = 2.0**-80  # times a numeral's place: a value that is allowed anywhere, and that none writes
GUARDS = ("ban", "limit")


class Numeral(NamedTuple):
    start: int  # in the text, after any ~
    end: int
    line: int
    value: float
    is_marked: bool


class Template:
    """Those marked with ~ or, if none is, every threshold and weight. None is a guard's."""

    def __init__(self, text: str) -> None:
        self.text, source = text, Source(text, "the rules")
        found = [x for node in _open(syntax.statements(source), source) for x in _numerals(node)]
        self.numerals = sorted([x for x in found if x.is_marked] or found)
        self.values = np.array([x.value for x in self.numerals])
        tracers = TRACER * (1 + np.arange(len(self.values)))
        pairs = zip(self.numerals, map(number_text, tracers), strict=True)
        traced = self._spliced(["~" * (not x.is_marked) + tracer for x, tracer in pairs])
        self.program = lower(parse(Source(traced, "the rules")))
        self._places = [*map(self.program.numbers.index, tracers)]

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """[..., P]: what its `program` takes, for `values` [..., N] of its numerals."""
        numbers = np.tile(self.program.numbers, (*values.shape[:-1], 1))
        numbers[..., self._places] = values
        return numbers

    def filled(self, values: Sequence[float] | np.ndarray) -> str:
        return self._spliced(
            [
                self.text[x.start : x.end] if value == x.value else number_text(value)
                for x, value in zip(self.numerals, values, strict=True)
            ]
        )

    def values_in(self, text: str) -> list[float]:
        """The reverse of `filled`."""
        pattern = re.escape(self._spliced(["\0"] * len(self.numerals)).strip())
        found = re.search(pattern.replace("\0", r"(-?\s*[0-9.]+(?:[eE][+-]?[0-9]+)?)"), text)
        assert found is not None
        return [float("".join(number.split())) for number in found.groups()]

    def _spliced(self, spellings: Sequence[str]) -> str:
        text = self.text
        for numeral, spelled in reversed([*zip(self.numerals, spellings, strict=True)]):
            text = text[: numeral.start] + spelled + text[numeral.end :]
        return text


def shortest(value: float, slack: float) -> float:
    """The number with the fewest digits that is within `slack` of it."""
    guesses = (float(f"{value:.{digits}g}") if digits else 0.0 for digits in range(18))
    return next(guess for guess in guesses if abs(guess - value) <= slack)


def _open(statements: Sequence[Any], source: Source) -> Iterator[Any]:
    """The statements that no guard depends on. A `let` reads only those above it."""

    def names(node: Any) -> set[str]:
        return {source.word(each.children[0]) for each in node.find_data("reference")}

    fixed = {name for node in statements if node.data in GUARDS for name in names(node)}
    for node in reversed(statements):
        if node.data == "let" and source.word(node.children[0]) in fixed:
            fixed |= names(node)
        elif node.data not in (*GUARDS, "stand_ins"):
            yield node


def _numerals(node: Any, is_exact: bool = False) -> Iterator[Numeral]:
    """An exact number, such as a lag, a rate or one side of an equation, needs its mark."""
    if not isinstance(node, lark.Tree):
        return
    if node.data == "tunable" or (node.data == "number" and not is_exact):
        tokens = [*node.scan_values(lambda _: True)]
        where = (tokens[0].start_pos, tokens[-1].end_pos, tokens[0].line)
        yield Numeral(*where, float("".join(tokens)), node.data == "tunable")
        return
    signs = (sign.children[0] for sign in node.children[1::2] if node.data == "comparison")
    is_equation = any(sign in ("=", "==", "!=") for sign in signs)
    has_lag = node.data == "call" and node.children[0] in ("previous", "average")
    for at, child in enumerate(node.children):
        is_inside = is_exact and node.data == "negative"
        yield from _numerals(child, is_equation or is_inside or (has_lag and at == 2))
