"""Lists what programs may rely on: public names, parameters, flags, plugins and config keys.

At a release, store the list beside that release's files:

    python tests/promises/surface.py > tests/promises/release-X.Y.Z/surface.json
"""

import dataclasses
import inspect
import json
from importlib import metadata

import typer.main

import phimdp_jax
import phimdp_jax.testing
from phimdp_jax.cli import app


def parameters(function):
    """Each parameter as it is written, with `=` for a default and `*` before keyword-only ones."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "..."}
    return " ".join(
        marks.get(p.kind.name, "") + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    )


def members(cls):
    """The class's own public members: parameters for a method, and None for anything else."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("phimdp")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    found = {}
    for name in sorted(names):
        if not name.startswith("_") or name == "__init__":
            value = getattr(cls, name, None)
            found[name] = (
                parameters(value) if inspect.isroutine(value) and callable(value) else None
            )
    if issubclass(cls, tuple):
        found["__init__"] = parameters(cls)
    return found


def python_names():
    calls, abstract = {}, {}
    for module in (phimdp_jax, phimdp_jax.testing):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            calls[path] = None if inspect.isclass(value) else parameters(value)
            if inspect.isclass(value):
                calls |= {f"{path}.{key}": found for key, found in members(value).items()}
                abstract[path] = sorted(getattr(value, "__abstractmethods__", ()))
    return calls, abstract


def flags():
    commands = typer.main.get_command(app).commands
    return {name: [o for p in c.params for o in p.opts] for name, c in commands.items()}


def config_keys():
    """By entry point: a component's fields. A preset's keys are checked by setting them."""
    keys = {}
    for entry in metadata.distribution("phimdp-jax").entry_points:
        if entry.group.startswith("phimdp_jax."):
            loaded = entry.load()
            fields = dataclasses.fields(loaded) if inspect.isclass(loaded) else ()
            keys[f"{entry.group}:{entry.name}"] = [field.name for field in fields]
    return keys


if __name__ == "__main__":
    calls, abstract = python_names()
    lists = {"calls": calls, "abstract": abstract, "flags": flags(), "config_keys": config_keys()}
    sections = (
        f'"{name}": {{\n' + ",\n".join(f"  {json.dumps({k: v})[1:-1]}" for k, v in rows.items())
        for name, rows in lists.items()
    )
    print("{\n" + "\n},\n".join(sections) + "\n}\n}")
