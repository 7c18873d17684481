"""What each memory of the rule language means. Every way of running rules is derived from this.

A memory keeps one number from step to step. Each function gives its value now and the number to
keep. `fresh` holds at a reset, when `kept` means nothing. They work on floats, and on expressions.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Logic(NamedTuple):
    """What is needed beyond arithmetic."""

    where: Callable[[Any, Any, Any], Any]  # a condition, and the values if it holds and if not
    is_missing: Callable[[Any], Any]
    is_finite: Callable[[Any], Any]


FLOATS = Logic(lambda holds, yes, no: yes if holds else no, math.isnan, math.isfinite)


def previous(logic: Logic, fresh: Any, kept: Any, x: Any) -> tuple[Any, Any]:
    return logic.where(fresh, x, kept), x


def change(logic: Logic, fresh: Any, kept: Any, x: Any) -> tuple[Any, Any]:
    return x - logic.where(fresh, x, kept), x


def first(logic: Logic, fresh: Any, kept: Any, x: Any) -> tuple[Any, Any]:
    value = logic.where(fresh, x, kept)
    return value, value


def average(logic: Logic, fresh: Any, kept: Any, x: Any, rate: Any) -> tuple[Any, Any]:
    before = logic.where(fresh, math.nan, kept)
    moved = logic.where(logic.is_missing(before), x, before + rate * (x - before))
    value = logic.where(logic.is_finite(x), moved, before)
    return value, value


def total(logic: Logic, fresh: Any, kept: Any, x: Any, restart: Any) -> tuple[Any, Any]:
    before = logic.where(fresh, 0.0, logic.where(restart, 0.0, kept))
    value = before + logic.where(logic.is_finite(x), x, 0.0)
    return value, value


def since(logic: Logic, fresh: Any, kept: Any, holds: Any) -> tuple[Any, Any]:
    value = logic.where(fresh, 0.0, logic.where(holds, 0.0, kept + 1.0))
    return value, value


def last(logic: Logic, fresh: Any, kept: Any, x: Any, holds: Any) -> tuple[Any, Any]:
    value = logic.where(holds, x, logic.where(fresh, 0.0, kept))
    return value, value
