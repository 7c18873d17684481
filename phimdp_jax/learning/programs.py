"""Keeps whole compiled programs between commands, which spares tracing and lowering them.

JAX's own cache is keyed by the lowered code. Here the key has to be known before that, so it holds
all that the code could depend on: this package's source, the libraries' versions, the machine,
JAX's settings, and the arguments. What a third party's code reads as it is traced cannot be known,
so a program with any of it has no key, and is left to JAX's cache.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.util
import os
import pickle
import platform
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.model_environment import ModelEnvironment
from phimdp_jax.support.atomic import write_atomically

PACKAGES = ("phimdp_jax", "phimdp_plugins")
MAX_BYTES = 2**30  # past this, the programs that were used longest ago are deleted
SUFFIX = ".program"
_folder: Path | None = None


class _Foreign(Exception):
    """An argument whose effect on the program cannot be told from outside."""


def keep_in(folder: Path | None) -> None:
    """`folder` is inside JAX's cache. Only the command calls this, as others may patch code."""
    global _folder
    _folder = folder


def key_for(function: Callable[..., Any], arguments: Any) -> str | None:
    """None if the program is not to be kept."""
    if _folder is None or jax.default_backend() != "cpu" or jax.config.values["jax_disable_jit"]:
        return None
    try:
        described = _own_name(function), _described(arguments)
    except _Foreign:
        return None
    flags = os.environ.get("XLA_FLAGS", "")
    if flags.strip()[:1] not in ("", "-"):  # they are in a file
        return None
    text = repr((_installation(), flags, sorted(jax.config.values.items()), described))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def has(key: str) -> bool:
    return _folder is not None and (_folder / f"{key}{SUFFIX}").exists()


def load(key: str, devices: Any) -> jax.stages.Compiled | None:
    assert _folder is not None
    path = _folder / f"{key}{SUFFIX}"
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:  # damaged; it will be replaced
            return None
        with contextlib.suppress(OSError):
            path.touch()
        # Pickle is JAX's own format here. Any cache of compiled code has to be trusted.
        code, inputs, outputs = pickle.loads(content[32:])
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=list(devices)
        )
    except Exception:  # whatever is wrong with it, compiling again is right
        return None


def unique_name(function: Callable[..., Any]) -> str:
    """One that JAX's cache cannot know: a program from there is serialised without its code."""
    return f"{function.__name__}_{secrets.token_hex(8)}"


def compile_and_store(key: str, name: str, lowered: Any) -> jax.stages.Compiled:
    assert _folder is not None
    program = lowered.compile()
    with contextlib.suppress(Exception):  # such as a folder that is read-only
        for useless in _folder.parent.glob(f"jit_{name}-*"):
            useless.unlink()
        content = pickle.dumps(serialize_executable.serialize(program))
        write_atomically(_folder / f"{key}{SUFFIX}", hashlib.sha256(content).digest() + content)
        total, paths = 0, _folder.glob(f"*{SUFFIX}")
        for path in sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True):
            if (total := total + path.stat().st_size) > MAX_BYTES:
                path.unlink()
    return program


def _described(value: Any) -> Any:
    """Plain data that tells apart any two values that could give different programs."""
    if isinstance(value, jax.Array):
        return value.shape, str(value.dtype), value.weak_type, _placement(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.shape, str(value.dtype)
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return type(value).__name__, [*map(_described, value)]
    if type(value) is dict:
        return {key: _described(item) for key, item in value.items()}
    name = _own_name(type(value))
    if isinstance(value, tuple):
        return name, [*map(_described, value)]
    # A model is passed in as arrays, but any other environment is code of another library.
    is_adapter = isinstance(value, Environment) and not isinstance(value, ModelEnvironment)
    if is_adapter or not dataclasses.is_dataclass(value):
        raise _Foreign
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, ModelEnvironment):
        fields = {"spec": value.spec}
    if isinstance(value, Spec):  # what the labels say makes no difference
        fields |= {"actions": value.num_actions, "observations": value.num_observations}
    return name, _described(fields)


def _placement(array: jax.Array) -> Any:
    """Equal layouts can be written in several ways, so this names the devices and their share."""
    devices = sorted(str(device) for device in array.sharding.device_set)
    return devices, array.sharding.shard_shape(array.shape)


def _own_name(definition: Any) -> str:
    if definition.__module__.partition(".")[0] not in PACKAGES:
        raise _Foreign
    return f"{definition.__module__}.{definition.__qualname__}"


@functools.cache
def _installation() -> str:
    """A digest of the source, of every installed package's name and version, and of the CPU."""
    digest = hashlib.sha256(f"{sys.version} {platform.machine()} {_cpu()}".encode())
    for package in PACKAGES:
        found = importlib.util.find_spec(package)
        for folder in (found and found.submodule_search_locations) or ():
            for path in sorted(Path(folder).rglob("*.py")):
                digest.update(os.fsencode(path.relative_to(folder)) + path.read_bytes())
    for folder in sys.path[1:]:  # the first is the script's, or the working folder
        digest.update(repr(sorted(p.name for p in Path(folder).glob("*.dist-info"))).encode())
    digest.update(f"{jax.__version__} {jax.lib.__version__} {np.__version__}".encode())
    return digest.hexdigest()


def _cpu() -> str:
    """Its instruction sets, where they can be read, and otherwise the machine's name."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()
