"""Runs a pure function, written for one seed, for many: as one vmapped batch, or one at a time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.pytrees import form_of
from phimdp_jax.execution import keeping, threads
from phimdp_jax.execution.traces import MOST_TRACES, Trace

FEW_SEEDS = 8  # a core takes up to so many one at a time, so that their number is in no shape
ROUND_WIDTH = 16  # a batch is padded to a multiple of this


class Program:
    """`function(*static, *shared, own)`. `static` is hashable, and only `own` differs by seed.

    `in_turn` is for work that is wide already: a CPU core takes its seeds one after another. One
    seed's tables then stay in the core's cache, and no loop runs as long as the slowest seed's.
    """

    def __init__(self, function: Callable[..., Any], *, in_turn: bool = False) -> None:
        self.__wrapped__, self._in_turn = function, in_turn
        self._traces: dict[Any, Trace] = {}

    def __call__(
        self, static: tuple[Any, ...], shared: tuple[Any, ...], seeds: Sequence[Any], room: int = 0
    ) -> threads.Later[list[Any]]:
        """Each seed's result in NumPy. Batches are padded as for `room` seeds, to share code."""
        if jax.config.values["jax_disable_jit"]:
            inputs = (jax.device_put((*shared, own)) for own in seeds)
            found = jax.device_get([self.__wrapped__(*static, *each) for each in inputs])
            return lambda: found
        alike: dict[Any, dict[int, list[Any]]] = {}
        for number, own in enumerate(seeds):
            alike.setdefault(form_of(own), {})[number] = jax.tree.leaves(own)
        common, cores = jax.tree.leaves(shared), threads.thread_count()
        jobs, order = [], list[int]()
        for group in alike.values():
            trace, rows = self.trace(static, shared, seeds[min(group)]), [*group.values()]
            width = 1 if trace.is_split else _width(-(-max(room, len(seeds)) // cores))
            size, order = min(width, -(-len(rows) // cores)), [*order, *group]
            for start in range(0, len(rows), size):
                part = rows[start : start + size]
                jobs.append(functools.partial(trace.run, common, part, width, len(seeds) > 1))
        results = threads.started(jobs)

        @functools.cache
        def by_seed() -> list[Any]:
            found = [result for part in results() for result in part]
            return [found[place] for place in np.argsort(order)]

        return by_seed

    def trace(self, static: tuple[Any, ...], shared: tuple[Any, ...], own: Any) -> Trace:
        key = (static, form_of((shared, own)), keeping.settings())
        trace = self._traces.get(key) or Trace(self.__wrapped__, static, shared, own, self._in_turn)
        self._traces = dict([*self._traces.items()][-MOST_TRACES:]) | {key: trace}
        return trace


def _width(seeds: int) -> int:
    """How many seeds a core or a device takes at once, of the `seeds` that fall to it."""
    if seeds > FEW_SEEDS:
        return -(-seeds // ROUND_WIDTH) * ROUND_WIDTH
    return 1 if jax.default_backend() == "cpu" else seeds
