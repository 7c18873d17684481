"""Turns a one-seed function into one that runs a batch of seeds on all local devices."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from phimdp_jax.learning import programs

SEEDS = "seeds"
MOST_LOADED = 8  # programs of one stage, besides the newest; a sweep would pile them up
QUICK_ON_CPU = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
"""These compile in a third of the time, and the code runs about as fast."""


def mesh_for(seeds: int) -> Mesh:
    """As many local devices as there is work for."""
    return Mesh(np.array(jax.local_devices()[:seeds]), (SEEDS,))


def by_seeds(mesh: Mesh) -> NamedSharding:
    """How a stage's own arguments and its result lie on the devices."""
    return NamedSharding(mesh, PartitionSpec(SEEDS))


def alone(stage: Callable[..., Any], static: Any, shared: Any, *own: Any) -> Any:
    """A stage for one seed, in NumPy. As a batch of one, it computes as it would among others."""
    batch = stage(mesh_for(1), static, shared, *jax.tree.map(lambda x: np.array(x)[None], own))
    return jax.tree.map(lambda array: np.asarray(array)[0], batch)


class Stage:
    """`function(static, shared, *own)` for a batch, called as `stage(mesh, static, shared, *own)`.

    `static` is hashable, `shared` is the same for all seeds, and `own` has a leading seed axis,
    like the result. Devices never wait for each other inside a call.

    `in_turn` is for work that is wide already: a CPU core takes its seeds one after another. One
    seed's tables then stay in the core's cache, and no loop runs as long as the slowest seed's.
    With `in_place`, the result takes over the memory of the last argument, which is then gone.
    """

    def __init__(self, function: Callable[..., Any], in_turn: bool, in_place: bool) -> None:
        self.function, self._in_turn, self._in_place = function, in_turn, in_place
        self._loaded: dict[str, jax.stages.Compiled] = {}

    def __call__(self, *arguments: Any) -> Any:
        arranged = self._arranged(*arguments)
        if (key := self._key(arguments)) is None:
            return self._jitted(*arranged)
        return (self._loaded.get(key) or self.prepare(*arguments)())(*arranged[2:])

    def lower(self, *arguments: Any) -> jax.stages.Lowered:
        return self._jitted.lower(*self._arranged(*arguments))

    def prepare(self, *arguments: Any) -> Callable[[], jax.stages.Compiled]:
        """Do Python's part of compiling, and return XLA's part, which another thread can do."""
        if (key := self._key(arguments)) is None:
            return self.lower(*arguments).compile
        is_kept = key in self._loaded or programs.has(key)
        name = programs.unique_name(self.function)

        def lower() -> jax.stages.Lowered:
            return self._jit(name).lower(*self._arranged(*arguments))

        lowered = None if is_kept else lower()

        def finish() -> jax.stages.Compiled:
            program = self._loaded.get(key) or programs.load(key, arguments[0].devices.flat)
            program = program or programs.compile_and_store(key, name, lowered or lower())
            self._loaded = dict([*self._loaded.items()][-MOST_LOADED:]) | {key: program}
            return program

        return finish

    def _key(self, arguments: tuple[Any, ...]) -> str | None:
        return programs.key_for(self.function, (arguments[0].size, *arguments[1:]))

    def _arranged(self, mesh: Mesh, static: Any, shared: Any, *own: Any) -> tuple[Any, ...]:
        kept = len(own) - self._in_place
        return mesh, static, shared, own[:kept], own[kept:]

    def _on_one_device(self, static: Any, shared: Any, own: Any) -> Any:
        def one_seed(own: Any) -> Any:
            return self.function(static, shared, *own)

        if self._in_turn and jax.default_backend() == "cpu":
            return jax.lax.map(one_seed, own)
        return jax.vmap(one_seed)(own)

    @functools.cached_property
    def _jitted(self) -> Any:
        return self._jit(self.function.__name__)

    def _jit(self, name: str) -> Any:
        def batched(mesh: Mesh, static: Any, shared: Any, kept: Any, given: Any) -> Any:
            return jax.shard_map(
                functools.partial(self._on_one_device, static),
                mesh=mesh,
                in_specs=(PartitionSpec(), PartitionSpec(SEEDS)),
                out_specs=PartitionSpec(SEEDS),
                check_vma=False,
            )(shared, kept + given)

        batched.__name__ = name  # names the program in profiles and logs
        return jax.jit(
            batched, static_argnums=(0, 1), donate_argnums=4, compiler_options=quick_options()
        )


def over_seeds(
    *, in_turn: bool = False, in_place: bool = False
) -> Callable[[Callable[..., Any]], Stage]:
    """The decorator that makes a `Stage`."""
    return functools.partial(Stage, in_turn=in_turn, in_place=in_place)


def compile_together(*calls: tuple[Stage, tuple[Any, ...]]) -> None:
    """Ready stages for these arguments. XLA compiles or loads one while Python lowers the next."""
    with ThreadPoolExecutor(len(calls)) as pool:
        jobs = [pool.submit(stage.prepare(*arguments)) for stage, arguments in calls]
    for job in jobs:
        job.result()


@functools.cache
def quick_options() -> dict[str, Any]:
    """Those of the quick options that this XLA has, and that the user has not set."""
    if jax.default_backend() != "cpu":
        return {}
    chosen = os.environ.get("XLA_FLAGS", "")
    options = {name: value for name, value in QUICK_ON_CPU.items() if name not in chosen}
    if _accepted(options):
        return options
    return {name: value for name, value in options.items() if _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # jaxlib 0.11.2 dropped the choice of fusion emitters
        return False
    return True
