"""A program's expressions and assignments as source code, in a language that `Syntax` describes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from phimdp_jax.rules.program import Assignment, Whole
from phimdp_jax.rules.tree import Expression, Name, Number, Op

INDENT = "    "


class Syntax(NamedTuple):
    """Its texts are templates for `str.format`."""

    operators: Mapping[str, str | Callable[..., str]]  # those that are not written between two
    between: Mapping[str, str]  # where that spelling is not the program's own
    real: Callable[[float], str]
    declaration: Callable[[str], str]  # of a slot, up to the value
    ending: str  # of a statement
    branch: tuple[str, str]  # the lines around what is done on a condition
    once: tuple[str, str]  # the lines around a block that `break` leaves

    def text(self, node: Expression) -> str:
        """Without the outer brackets."""
        if isinstance(node, Number):
            return str(int(node.value)) if isinstance(node, Whole) else self.real(node.value)
        if isinstance(node, Name):
            return node.name
        assert isinstance(node, Op)
        args = [f"({self.text(x)})" if x.args else self.text(x) for x in node.args]
        if (form := self.operators.get(node.name)) is None:
            return f" {self.between.get(node.name, node.name)} ".join(args)
        return form.format(*args) if isinstance(form, str) else form(*args)

    def assignments(self, assignments: Iterable[Assignment]) -> Iterator[str]:
        for slot, value, groups in assignments:
            yield f"{self.declaration(slot)} = {self.text(value)}{self.ending}"
            if groups:
                inside = [
                    text for x in groups for text in self._if(x.when, self._first(slot, x[1]))
                ]
                yield from _block(self.once, [*inside, f"break{self.ending}"])

    def _first(self, slot: str, lines: Sequence[tuple[Expression | None, Expression]]) -> list[str]:
        found = []
        for when, value in lines:
            done = [f"{slot} = {self.text(value)}{self.ending}", f"break{self.ending}"]
            found += self._if(when, done)
            if when is None:
                break
        return found

    def _if(self, when: Expression | None, body: list[str]) -> list[str]:
        if when is None:
            return body
        return _block((self.branch[0].format(self.text(when)), self.branch[1]), body)


def _block(around: tuple[str, str], body: Iterable[str]) -> list[str]:
    return [around[0], *indented(body), *filter(None, around[1:])]


def indented(lines: Iterable[str], levels: int = 1) -> list[str]:
    return [INDENT * levels + line for line in lines]
