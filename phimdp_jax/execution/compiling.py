"""A piece of a program, which is compiled or loaded when it is first called."""

import contextlib
import functools
import os
import secrets
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from phimdp_jax.execution import keeping, waiting

QUICK_ON_CPU = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
"""These compile in a third of the time, and the code runs about as fast."""
SHORT_TEXT = 200_000  # characters of lowered code, up to which one core compiles it as quickly

_loaded: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()


class NotKept(Exception):
    """A piece is not in the folder, and this process cannot trace it."""


class Piece:
    """A function from NumPy arrays to a list of them. `define` gives it in JAX, if that is needed.

    Under a `name` it is found again with no tracing, so a pickle leaves `define` out.
    """

    def __init__(self, define: Callable[[], Any] | None, name: str | None = None) -> None:
        self.define, self.name = define, name
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Piece, (None, self.name)

    def __call__(self, *arguments: Any) -> list[Any]:
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        with self._lock:
            if device not in self._compiled:
                self._compiled[device] = self._found(device, arguments)
        return [*map(np.asarray, self._compiled[device](*arguments))]

    def _found(self, device: Any, arguments: Sequence[Any]) -> Any:
        name = self.name and f"{self.name}-{device.id}"
        if compiled := _load(keeping.load(name), device):
            return compiled
        if self.define is None:
            raise NotKept
        with waiting.compiling():
            compiled, digest = _compile(self.define(), arguments, device)
        keeping.store(name, digest)
        return compiled


def _compile(function: Any, arguments: Sequence[Any], device: Any) -> tuple[Any, str | None]:
    """The code, and the name that it is kept under. Equal code is only ever compiled once."""
    # What JAX's own cache has served cannot be serialised, so that cache must not know the name.
    jax_cache = jax.config.values["jax_compilation_cache_dir"]
    function = functools.partial(function)
    function.__name__ = mark = f"piece_{secrets.token_hex(8)}"
    lowered = jax.jit(function).lower(*arguments)
    text, options = lowered.as_text().replace(mark, ""), quick_options()
    if options and len(text) < SHORT_TEXT:
        options = options | {"xla_cpu_parallel_codegen_split_count": 1}
    if "callback" in text:  # the text does not say which function is called back
        return lowered.compile(options), None
    about = (device.id, device.device_kind, device.client.platform_version)
    digest = keeping.name_of_code(text, str(lowered.in_avals), options, about)
    if not (compiled := _load(digest, device)):
        compiled = _loaded[digest] = lowered.compile(options)
        with contextlib.suppress(OSError, ValueError, RuntimeError):  # it can be done without
            keeping.store(digest, serialize_executable.serialize(compiled))
            for useless in Path(jax_cache).glob(f"jit_{mark}-*") if jax_cache else ():
                useless.unlink()
    return compiled, digest


def _load(digest: str | None, device: Any) -> Any:
    if digest and not (compiled := _loaded.get(digest)):
        with contextlib.suppress(Exception):  # whatever is wrong, compiling again is right
            code, inputs, outputs = keeping.load(digest)
            compiled = _loaded[digest] = serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=[device]
            )
    return digest and compiled


@functools.cache
def quick_options() -> dict[str, Any]:
    """Those of the quick options that this XLA has, and that the user has not set."""
    flags = os.environ.get("XLA_FLAGS", "")
    wanted = QUICK_ON_CPU.items() if jax.default_backend() == "cpu" else ()
    return {name: value for name, value in wanted if name not in flags and _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # jaxlib 0.11.2 dropped the choice of fusion emitters
        return False
    return True
