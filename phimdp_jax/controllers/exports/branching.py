"""A tree of tests as nested `if` statements, in Python or in C."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from phimdp_jax.controllers.conditions import statement
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.core.senses import Fork, Test


class Syntax(NamedTuple):
    """Templates for `str.format`."""

    product: str  # of a weight and a term's value
    negation: str
    opening: str  # of the block for a condition
    closing: str
    result: str
    comment: Callable[[str], str]  # makes a user's text safe


def branching(controller: Machine, syntax: Syntax) -> str:
    """The body of a function from `terms`, in the order of `Senses.terms`, to the symbol."""
    assert controller.senses is not None
    values = {term: f"terms[{at}]" for at, term in enumerate(controller.senses.terms)}

    def condition(test: Test) -> str:
        total = " + ".join(
            values[term] if weight == 1 else syntax.product.format(float(weight), values[term])
            for term, weight in zip(test.terms, test.weights, strict=True)
        )
        if test.threshold == -math.inf:  # only NaN differs from itself
            return "1" if test.if_missing else f"{total} == {total}"
        if test.if_missing:
            return syntax.negation.format(f"{total} < {float(test.threshold)!r}")
        return f"{total} >= {float(test.threshold)!r}"

    def lines(node: Fork | int) -> Iterator[str]:
        while isinstance(node, Fork):
            yield syntax.comment(statement(controller, node.test).replace(" × ", " "))
            yield syntax.opening.format(condition(node.test))
            yield from (f"    {line}" for line in lines(node.yes))
            yield from filter(None, [syntax.closing])
            node = node.no
        yield syntax.result.format(node)

    return "\n".join(f"    {line}" for line in lines(controller.senses.tree))
