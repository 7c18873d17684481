"""Takes a traced function apart: its hot loops are compiled, and the rest runs in NumPy.

A `Piece` is a function under `jax.jit`, or else an outermost loop. The loops and
branches around such functions run on the host, so a piece that is never reached is never compiled.
"""

import functools
import os
import pickle
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from phimdp_jax.execution.compiling import Piece
from phimdp_jax.execution.numpy_rules import GIVE_LISTS, rule_for

CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vmap_call")
LOOPS = ("while", "scan")
WHOLE_UP_TO = 6_000  # equations, or about ten seconds of compiling; whole code runs faster
FOLDED_UP_TO = 1_000  # cells: a larger constant is quicker to make again than to store


Sites = list[tuple[Any, Piece]]
"""Each place where a piece is called, with the jaxpr that the calls of one function share."""


def is_worth_it(jaxpr: Any) -> bool:
    """Whether to take a function apart. The rules are for a CPU, and for JAX's default keys."""
    if jax.default_backend() != "cpu" or not jax.config.values["jax_threefry_partitionable"]:
        return False
    outputs = [equation.outvars for equation in _equations([jaxpr])]
    keys = {str(v.aval.dtype) for vs in outputs for v in vs if _is_key(v.aval)}
    return len(outputs) > WHOLE_UP_TO and not jaxpr.effects and keys <= {"key<fry>"}


def host_shape(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, np.uint64 if _is_key(array) else array.dtype)


def _is_key(array: Any) -> bool:
    return jax.dtypes.issubdtype(getattr(array, "dtype", bool), jax.dtypes.prng_key)


def _as_keys(words: np.ndarray) -> np.ndarray:
    return words.view("u8")[..., 0]


class Routine:
    """A jaxpr as NumPy steps on a list of values, without those that are constant or repeated."""

    def __init__(self, jaxpr: Any, sites: Sites) -> None:
        """Its calls of pieces are added to `sites`."""
        self._values: list[Any] = [None] * len(jaxpr.jaxpr.invars)  # None, or a constant
        self._steps: list[Any] = []  # each a function, and the places of its inputs and outputs
        self._known: dict[Any, range] = {}  # the places of each constant and each step's outputs
        self._outputs = self._add(jaxpr, range(len(self._values)), sites)
        needed, live = set(self._outputs), []
        for function, inputs, outputs, several in reversed(self._steps):
            if needed.intersection(outputs):
                target = slice(outputs.start, outputs.stop) if several else outputs.start
                live.append((function, inputs, target, tuple(set(inputs) - needed)))
                needed.update(inputs)
        self._values = [v if place in needed else None for place, v in enumerate(self._values)]
        self._steps, self._known = live[::-1], {}

    def __call__(self, *arguments: Any) -> list[Any]:
        values = [*arguments, *self._values[len(arguments) :]]
        for function, inputs, output, spent in self._steps:
            values[output] = function(*[values[place] for place in inputs])
            for place in spent:
                values[place] = None
        return [values[place] for place in self._outputs]

    def _add(self, closed: Any, arguments: Sequence[int], sites: Sites) -> list[int]:
        jaxpr = closed.jaxpr
        places = dict(zip(jaxpr.invars, arguments, strict=True))
        places |= zip(
            jaxpr.constvars, map(self._constant, closed.consts, jaxpr.constvars), strict=True
        )

        def place_of(atom: Any) -> int:
            is_literal = isinstance(atom, core.Literal)
            return self._constant(atom.val, atom) if is_literal else places[atom]

        for equation in jaxpr.eqns:
            inputs = tuple(map(place_of, equation.invars))
            if equation.primitive.name in CALLS and not _is_marked(equation):
                outputs: Sequence[int] = self._add(_parts(equation)[0], inputs, sites)
            else:
                outputs = self._step(_function(equation, sites), inputs, equation)
            places |= zip(equation.outvars, outputs, strict=True)
        return [*map(place_of, jaxpr.outvars)]

    def _constant(self, value: Any, atom: Any) -> int:
        value = _as_keys(np.asarray(jax.random.key_data(value))) if _is_key(value) else value
        array = np.asarray(value, host_shape(atom.aval).dtype)
        return self._places((array.dtype, array.shape, array.tobytes()), [array])[0]

    def _step(self, function: Any, inputs: tuple[int, ...], equation: Any) -> Sequence[int]:
        is_rule, outputs = not isinstance(function, _Call | _Control), equation.outvars
        several = equation.primitive.name in GIVE_LISTS or not is_rule
        values = [self._values[place] for place in inputs]
        if (
            not several
            and outputs[0].aval.size <= FOLDED_UP_TO
            and all(v is not None for v in values)
        ):
            with np.errstate(all="ignore"):
                return [self._constant(function(*values), outputs[0])]
        name = (pickle.dumps(function) if is_rule else function, inputs)
        if name not in self._known:
            self._steps.append(
                (function, inputs, self._places(name, [None] * len(outputs)), several)
            )
        return self._known[name]

    def _places(self, name: Any, values: list[Any]) -> range:
        if name not in self._known:
            self._known[name] = range(len(self._values), len(self._values) + len(values))
            self._values += values
        return self._known[name]


def _function(equation: Any, sites: Sites) -> Any:
    name, params = equation.primitive.name, equation.params
    inputs = [host_shape(atom.aval) for atom in equation.invars]
    outputs = [host_shape(atom.aval) for atom in equation.outvars]
    if name == "cond" or (name in LOOPS and any(map(_is_marked, _equations(_parts(equation))))):
        return _Control(equation, [Routine(part, sites) for part in _parts(equation)], outputs)
    if (len(outputs) == 1 or name in GIVE_LISTS) and (
        rule := rule_for(name, params, inputs, outputs[0])
    ):
        return rule
    # JAX traces a marked function once for each form of its arguments, so its calls share a jaxpr.
    jaxpr = params["jaxpr"] if name == "jit" else equation
    new = Piece(lambda: functools.partial(_apply, equation))
    sites.append((jaxpr, next((piece for known, piece in sites if known is jaxpr), new)))
    keys = ([_is_key(v.aval) for v in vs] for vs in (equation.invars, equation.outvars))
    return _Call(sites[-1][1], *map(tuple, keys))


def _apply(equation: Any, *arguments: Any) -> list[Any]:
    pairs = zip(equation.invars, arguments, strict=True)
    inputs = (jax.random.wrap_key_data(x) if _is_key(v.aval) else x for v, x in pairs)
    results = jax.tree.leaves(equation.primitive.bind(*inputs, **equation.params))
    return [jax.random.key_data(x) if _is_key(x) else x for x in results]


class _Call(NamedTuple):
    """Of a piece, which takes and gives each key as two uint32."""

    piece: Piece
    takes_key: tuple[bool, ...]
    gives_key: tuple[bool, ...]

    def __call__(self, *arguments: Any) -> list[Any]:
        pairs = zip(arguments, self.takes_key, strict=True)
        results = self.piece(*[np.array(x)[..., None].view("u4") if key else x for x, key in pairs])
        pairs = zip(results, self.gives_key, strict=True)
        return [_as_keys(x) if key else x for x, key in pairs]


class _Control:
    """A `cond`, `while` or `scan` on the host."""

    def __init__(self, equation: Any, parts: list[Routine], outputs: list[Any]) -> None:
        self._name, self._parts, self._outputs = equation.primitive.name, parts, outputs
        params = equation.params
        self._sizes = params.get("cond_nconsts"), params.get("body_nconsts")
        if self._name == "scan":  # what is scanned has one axis fewer inside
            inner = params["jaxpr"].jaxpr
            pairs = ((equation.invars, inner.invars), (equation.outvars, inner.outvars))
            same = [sum(a.aval.ndim == b.aval.ndim for a, b in zip(*p, strict=True)) for p in pairs]
            self._sizes = same[0] - same[1], same[1]
            self._turns = range(params["length"])[:: -1 if params["reverse"] else 1]

    def __call__(self, *arguments: Any) -> Sequence[Any]:
        if self._name == "cond":
            return self._parts[arguments[0]](*arguments[1:])
        first, second = self._sizes[0], sum(self._sizes)
        one: Sequence[Any] = arguments[:first]  # the condition's constants, or the scan's
        other: Sequence[Any] = arguments[first:second]  # the body's constants, or the scan's carry
        rest: Sequence[Any] = arguments[second:]
        if self._name == "while":
            while self._parts[0](*one, *rest)[0]:
                rest = self._parts[1](*other, *rest)
            return rest
        stacks = [np.empty(like.shape, like.dtype) for like in self._outputs[len(other) :]]
        for turn in self._turns:
            results = self._parts[0](*one, *other, *(column[turn] for column in rest))
            other = results[: len(other)]
            for stack, row in zip(stacks, results[len(other) :], strict=True):
                stack[turn] = row
        return [*other, *stacks]


def _parts(equation: Any) -> list[Any]:
    """The closed jaxprs in an equation: a loop's condition comes before its body."""
    parts = map(equation.params.get, ("cond_jaxpr", "body_jaxpr", "jaxpr", "call_jaxpr", "call"))
    return [*equation.params.get("branches", ()), *(p for p in parts if hasattr(p, "consts"))]


def _equations(jaxprs: list[Any]) -> Iterator[Any]:
    """All those in some closed jaxprs, at any depth."""
    for closed in jaxprs:
        for equation in closed.jaxpr.eqns:
            yield equation
            yield from _equations(_parts(equation))


def _is_marked(equation: Any) -> bool:
    """Whether it calls a function under `jax.jit`, other than JAX's own."""
    inline = equation.params.get("inline")  # a bool, or in later releases an enum
    if equation.primitive.name != "jit" or getattr(inline, "name", inline) not in (False, "AUTO"):
        return False
    source = equation.params["jaxpr"].jaxpr.debug_info.func_filename or ""
    return not source.startswith(jax.__path__[0] + os.sep)
