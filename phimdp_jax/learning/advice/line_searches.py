"""What rules would have done along a log, with each of their numbers moved ever further."""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from phimdp_jax.controllers.script import Script
from phimdp_jax.core.record import Record
from phimdp_jax.learning.advice.study import Study
from phimdp_jax.rules.numbers import Template
from phimdp_jax.rules.program import Program
from phimdp_jax.rules.targets import arrays

POINTS = 96  # on each side: nothing says what a number's scale is, so they span many powers of ten
WHOLE_POINTS = 16  # further ones, a unit apart
MOST_NUMBERS = 16  # of the rules' numbers, the first so many are moved


class Point(NamedTuple):
    number: int  # which one has moved
    distance: float
    text: Callable[[], str]  # makes the changed rules
    choices: np.ndarray  # [M]


def line_searches(study: Study, script: Script, fixed: Collection[int]) -> Iterator[list[Point]]:
    """One for each direction of each number that is not `fixed`, with the nearest point first."""
    template, (bound, record) = Template(script.text), study.in_own_terms(script)
    known = np.nan_to_num(
        np.hstack([study.quantities(script), record.readings]), posinf=0, neginf=0
    )
    spreads, places = known.std(0), np.array(bound.binding.places, np.int16)
    replay = jax.jit(functools.partial(_choices, template.program))
    for at, value in enumerate(template.values[:MOST_NUMBERS].tolist()):
        if at in fixed:
            continue
        scales = [x for x in (abs(value), *spreads) if 0 < x < math.inf] or [1.0]
        moves = np.geomspace(min(scales) / 100, max(scales) * 10, POINTS)
        moves = np.sort(np.append(moves, np.arange(WHOLE_POINTS) + 1))
        points = np.array([[_rounded(value, side * move) for move in moves] for side in (-1, 1)])
        lanes = np.tile(template.values, (points.size, 1))
        lanes[:, at] = points.ravel()
        chosen = places[np.asarray(replay(template.numbers(lanes), record)).T]
        sides = [*zip(points, np.split(lanes, 2), np.split(chosen, 2), strict=True)]
        # If no fraction of a unit makes a difference, a whole number stays whole.
        near = (each[(abs(x - value) > 0) & (abs(x - value) < 0.49)] for x, _, each in sides)
        is_whole = value.is_integer() and all((each == each[:1]).all() for each in near)
        for values, numbers, choices in sides:
            is_point = np.isfinite(values) & ((values % 1 == 0) | (not is_whole))
            yield [
                Point(
                    at,
                    abs(values[k] - value),
                    functools.partial(template.filled, numbers[k]),
                    choices[k],
                )
                for k in np.flatnonzero(is_point)
            ]


def _rounded(value: float, move: float) -> float:
    """To a tenth of the move, or so."""
    return round(value + move, -math.floor(math.log10(abs(move) / 5)))


def _choices(program: Program, numbers: Any, record: Record) -> Any:
    """[M, L]: for the `numbers` [L, P] of each lane."""
    rules = program.rules

    def step(own: Any, state: Any, moment: Record) -> Any:
        seen = moment.readings if rules.fields else moment.readings[0].astype(int)
        fresh = arrays.advance(program, own, arrays.blank(program, 0), None, seen, 0.0)
        later = arrays.advance(program, own, state, moment.actions, seen, moment.rewards)
        state = jax.tree.map(functools.partial(jax.numpy.where, moment.actions < 0), fresh, later)
        return state, arrays.act(program, state, None).astype(np.int16)

    def lane(own: Any) -> Any:
        return jax.lax.scan(functools.partial(step, own), arrays.blank(program, 0), record)[1]

    return jax.vmap(lane, out_axes=1)(numbers)
