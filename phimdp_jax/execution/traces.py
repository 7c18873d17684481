"""A function for one form of arguments. Once its outline is kept, it need not even be traced."""

import contextlib
import functools
import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from phimdp_jax.execution import keeping, splitting, threads, waiting, workers
from phimdp_jax.execution.compiling import NotKept, Piece

MOST_TRACES = 8  # of one function, in memory; a sweep would pile them up


class _Outline(NamedTuple):
    name: str | None  # its pieces' names start with this
    code: dict[str, str]  # from `keeping.loaded_code`
    shapes: Any  # of the result
    read: list[int]  # the arguments' leaves that the result depends on
    routine: splitting.Routine | None  # None if it is compiled whole
    pieces: list[Piece]  # the routine's, at each place where one is called


class Trace:
    def __init__(self, function: Any, static: Any, shared: Any, own: Any, in_turn: bool) -> None:
        self._function = functools.partial(function, *static)
        self._arguments = jax.tree.map(splitting.host_shape, (*shared, own))
        self._in_turn = in_turn and jax.default_backend() == "cpu"
        self._whole: dict[int, Piece] = {}
        self._name = keeping.name_of_call(function, (static, shared, own))
        outline, code = keeping.load(self._name), keeping.loaded_code()
        if outline is None or any(code.get(n, was) != was for n, was in outline.code.items()):
            outline = self._traced[1]
            keeping.store(self._name, outline)
        for number, piece in enumerate(outline.pieces):
            piece.define = piece.define or functools.partial(self._piece_again, number)
        self._outline, self.shapes, self.is_split = outline, outline.shapes, bool(outline.routine)
        self._tree: Any = jax.tree.structure(self.shapes)

    def run(self, common: list[Any], rows: list[Any], width: int, shares: bool) -> list[Any]:
        """For up to `width` seeds, from their leaves. If it `shares`, a worker may do the work."""
        outline = self._outline
        if outline.routine:
            leaves = [*map(np.asarray, (*common, *rows[0]))]
            results = shares and outline.pieces and self._by_worker(leaves)
            results = results or outline.routine(*leaves)
            return [self._tree.unflatten(np.array(x, order="C") for x in results)]
        shared = [common[place] for place in outline.read if place < len(common)]
        own = [[row[p - len(common)] for row in rows] for p in outline.read if p >= len(common)]
        define = functools.partial(self._for_batch, width, len(shared))
        name = outline.name and f"{outline.name}x{width}"
        piece = self._whole.setdefault(width, Piece(define, name))
        if width == 1:
            return [self._tree.unflatten(piece(*shared, *(seeds[0] for seeds in own)))]
        results = piece(np.int32(len(rows)), *shared, *(_stacked(seeds, width) for seeds in own))
        return [self._tree.unflatten(x[k, ...] for x in results) for k in range(len(rows))]

    def _by_worker(self, leaves: list[Any]) -> Any:
        """None if no worker is idle, or it cannot do the work."""
        with workers.borrowed() as worker, contextlib.suppress(ChildProcessError):
            return worker and worker.call(_run_kept, self._name, self._outline.name, leaves)()
        return None

    def _for_batch(self, width: int, sharing: int) -> Callable[..., Any]:
        """It takes the number of seeds, `sharing` leaves that they share, and then their own."""
        jaxpr = self._traced[0]

        def one_seed(*read: Any) -> list[Any]:
            given = dict(zip(self._outline.read, read, strict=True))
            unread = (jnp.zeros(aval.shape, aval.dtype) for aval in jaxpr.in_avals)
            return core.jaxpr_as_fun(jaxpr)(*(given.get(*each) for each in enumerate(unread)))

        def batch(count: Any, *read: Any) -> list[Any]:
            seed, own = functools.partial(one_seed, *read[:sharing]), read[sharing:]
            if not self._in_turn:
                return jax.vmap(seed, axis_size=width)(*own)

            def fill(k: Any, stacks: list[Any]) -> list[Any]:
                results = seed(*(stack[k] for stack in own))
                return [stack.at[k].set(x) for stack, x in zip(stacks, results, strict=True)]

            blanks = [jnp.zeros((width, *aval.shape), aval.dtype) for aval in jaxpr.out_avals]
            return jax.lax.fori_loop(0, count, fill, blanks)

        return one_seed if width == 1 else batch

    def _piece_again(self, number: int) -> Any:
        return self._traced[1].pieces[number].define()  # type: ignore[misc]

    @functools.cached_property
    def _traced(self) -> tuple[Any, _Outline]:
        with waiting.compiling():
            jaxpr, shapes = jax.make_jaxpr(self._function, return_shape=True)(*self._arguments)
        inner, code, sites = jaxpr.jaxpr, keeping.loaded_code(), splitting.Sites()
        atoms = {id(a) for e in inner.eqns for a in e.invars} | set(map(id, inner.outvars))
        read = [place for place, variable in enumerate(inner.invars) if id(variable) in atoms]
        is_split = not read or splitting.is_worth_it(jaxpr)  # a constant needs no compiler
        routine = splitting.Routine(jaxpr, sites) if is_split else None
        if sites and not self._name:  # no later process will ask for it, but the workers will
            self._name = secrets.token_hex(32)
        name, pieces = self._name and keeping.name_of_code(self._name, code), [p for _, p in sites]
        for number, piece in enumerate(pieces):
            piece.name = piece.name or f"{name}-{number}"
        shapes = jax.tree.map(splitting.host_shape, shapes)
        return jaxpr, _Outline(name, code, shapes, read, routine, pieces)


def _stacked(rows: list[Any], width: int) -> np.ndarray:
    """Rows that are still an earlier result's need no copy, which matters for long histories."""
    whole = getattr(rows[0], "base", None)
    if isinstance(whole, np.ndarray) and whole.shape == (width, *rows[0].shape) and whole.ndim > 1:
        places = ([getattr(x, "__array_interface__", 0) for x in xs] for xs in (rows, whole))
        if next(places) == next(places)[: len(rows)]:
            return whole
    return np.stack(rows + rows[-1:] * (width - len(rows)))


_kept_outline = functools.lru_cache(MOST_TRACES)(keeping.load)


def _run_kept(_: Any, name: str, version: str, leaves: list[Any]) -> list[Any] | None:
    """In a worker, which compiles nothing. None if the command has yet to compile a piece."""
    with contextlib.suppress(NotKept), threads.on_device(0, jax.config.values["jax_enable_x64"]):
        if (outline := _kept_outline(name)) and outline.name == version:
            return outline.routine(*leaves)
    return None
