"""The folder that keeps compiled code between processes, and the names of what is in it.

Compiled code is named by its lowered text. To spare tracing too, a call of this package's own code
is named by all that its trace could depend on: the source, the libraries, JAX's settings and the
arguments. What a third party's code reads as it is traced cannot be known, so it gets no such name.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.util
import inspect
import marshal
import os
import pickle
import platform
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.model_environment import ModelEnvironment
from phimdp_jax.support.atomic import write_atomically

PACKAGES = ("phimdp_jax", "phimdp_plugins")
TRACED_WITH = ("chex", "optax")  # besides JAX and NumPy, which name all code
MAX_BYTES = 2**30  # past this, what was used longest ago is deleted
NO_EFFECT_ON_CODE = ("cache", "_log", "traceback", "num_cpu_devices", "async_dispatch")


class _Foreign(Exception):
    """An argument whose effect on a trace cannot be told from outside."""


def folder() -> Path | None:
    """It follows JAX's settings for its own cache, without turning that on."""
    chosen = jax.config.values["jax_compilation_cache_dir"]
    if not jax.config.values["jax_enable_compilation_cache"] or "://" in (chosen or ""):
        return None
    return Path(chosen or platformdirs.user_cache_path("phimdp-jax") / "compiled", "programs")


def load(name: str | None) -> Any:
    """None if it is missing or damaged. Code is kept as a pickle, so the folder must be trusted."""
    with contextlib.suppress(Exception):  # whatever is wrong, making it again is right
        if name and (home := folder()):
            content = (home / name).read_bytes()
            with contextlib.suppress(OSError):
                os.utime(home / name)
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return pickle.loads(content[32:])
    return None


def store(name: str | None, value: Any) -> None:
    with contextlib.suppress(OSError):  # such as a folder that is read-only
        if name and (home := folder()):
            content = pickle.dumps(value)
            write_atomically(home / name, hashlib.sha256(content).digest() + content)
            _trim(home)


@functools.cache  # once in a process
def _trim(home: Path) -> None:
    total = 0
    for path in sorted(home.iterdir(), key=lambda path: -path.stat().st_mtime):
        if (total := total + path.stat().st_size) > MAX_BYTES:
            path.unlink()


def settings() -> tuple[Any, ...]:
    """JAX's, without those that only say where code is kept or what is logged."""
    values = jax.config.values
    return jax.default_backend(), *(repr(values[name]) for name in _setting_names())


@functools.cache
def _setting_names() -> list[str]:
    return sorted(n for n in jax.config.values if not any(part in n for part in NO_EFFECT_ON_CODE))


def name_of_code(*parts: Any) -> str:
    """For something that depends on these parts, and on the compiler and the machine."""
    flags = os.environ.get("XLA_FLAGS", "")
    with contextlib.suppress(OSError):
        flags = Path(flags).read_text()  # they may be in a file
    versions = (sys.version, jax.__version__, jax.lib.__version__, np.__version__)
    return _digest((versions, _cpu(), flags, settings(), parts))


def name_of_call(function: Any, arguments: Any) -> str | None:
    try:
        return name_of_code(_installation(), _own_name(function), _described(arguments))
    except _Foreign:
        return None


def loaded_code() -> dict[str, str]:
    """A digest of each of our modules as it runs, which an edit or a patch parts from its file."""
    ours = tuple(f"{package}." for package in PACKAGES)
    modules = {name: module for name, module in sys.modules.copy().items() if name.startswith(ours)}
    return {name: _digest(_members(module, name)) for name, module in modules.items()}


def _members(owner: Any, module: str) -> list[Any]:
    found: list[Any] = []
    for name, value in vars(owner).copy().items():
        if isinstance(value, type):
            found += _members(value, module) if value.__module__ == module else ()
        elif callable(value := getattr(value, "fget", value)):
            found.append(_instructions(getattr(inspect.unwrap(value), "__code__", None)))
        elif name.isupper():
            with contextlib.suppress(ValueError):  # not plain data
                found.append(marshal.dumps(value, 2))  # later versions vary with what is shared
    return found


@functools.cache
def _instructions(code: Any) -> str | None:
    if code is None:
        return None
    return _digest((code.co_code, code.co_names, *map(_constant, code.co_consts)))


def _constant(value: Any) -> Any:
    try:
        return _instructions(value) if inspect.iscode(value) else marshal.dumps(value, 2)
    except ValueError:  # a slice, or a tuple with one, is a constant since Python 3.14
        return repr(value)


def _described(value: Any) -> Any:
    """Plain data that tells apart any two values that could give different traces."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.shape, str(value.dtype)
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is dict:
        return {key: _described(item) for key, item in value.items()}
    name = type(value).__name__ if type(value) in (tuple, list) else _own_name(type(value))
    if isinstance(value, tuple | list):
        return name, [*map(_described, value)]
    if isinstance(value, ModelEnvironment):  # its model is passed in as arrays
        return name, _described(value.spec)
    if isinstance(value, Environment) or not dataclasses.is_dataclass(value):
        raise _Foreign
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Spec):  # what the labels say makes no difference
        fields |= {"actions": value.num_actions, "observations": value.num_observations}
        del fields["sensors"]
    return name, _described(fields)


def _own_name(definition: Any) -> str:
    if definition.__module__.partition(".")[0] not in PACKAGES:
        raise _Foreign
    return f"{definition.__module__}.{definition.__qualname__}"


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


@functools.cache
def _installation() -> str:
    """A digest of our source files, and of the versions of the libraries that they trace with."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        found = importlib.util.find_spec(package)
        for root in (found and found.submodule_search_locations) or ():
            for path in sorted(Path(root).rglob("*.py")):
                digest.update(os.fsencode(path.relative_to(root)) + path.read_bytes())
    return _digest((digest.digest(), [*map(metadata.version, TRACED_WITH)]))


@functools.cache
def _cpu() -> str:
    """Its instruction sets, where they can be read, and otherwise the machine's name."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()
