"""The random generators that all the simulators of a process share, such as that of `random`."""

import contextlib
import random
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

Generator = random.Random | np.random.RandomState | np.random.Generator


def found_in(names: tuple[str, ...]) -> dict[str, Any]:
    """By name: those of `random` and `numpy.random`, and any that these modules hold.

    Their classes, and the modules that they have imported, are searched too.
    """
    modules = [sys.modules[name] for name in names if name in sys.modules]
    near = [each for _, each in _held(modules) if issubclass(type(each), type | ModuleType)]
    found = {"random": random.seed.__self__, "numpy": np.random.mtrand._rand}  # type: ignore[attr-defined]
    for name, each in _held([*modules, *near]):
        is_seeded = issubclass(type(each), Generator) and type(each) is not random.SystemRandom
        if is_seeded and each not in found.values():
            found[name] = each
    return found


def reseed(generators: dict[str, Any], seed: int, stream: int) -> None:
    for name, generator in generators.items():
        sequence = np.random.SeedSequence([seed, stream, *name.encode()])
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(sequence).state
        else:
            generator.seed(int(sequence.generate_state(1)[0]))


def states_of(generators: dict[str, Any]) -> list[Any]:
    return [*map(_state, generators.values())]


def restore(generators: dict[str, Any], states: list[Any]) -> None:
    for generator, state in zip(generators.values(), states, strict=True):
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = state
        elif isinstance(generator, random.Random):
            generator.setstate(state)
        else:
            generator.set_state(state)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, random.Random):
        return generator.getstate()
    return generator.get_state(legacy=False)


def _held(owners: list[Any]) -> Iterator[tuple[str, Any]]:
    for owner in owners:
        with contextlib.suppress(TypeError, AttributeError):  # it may only stand in for a module
            yield from [(f"{owner.__name__}.{name}", each) for name, each in vars(owner).items()]
