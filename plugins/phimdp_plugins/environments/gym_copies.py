"""Copies of a Gymnasium object, and the check that they behave as it does.

Gymnasium is an extra, so each function imports what it needs of it.
"""

import contextlib
import copy
import functools
import inspect
import warnings
from collections.abc import Iterator, MutableMapping, MutableSequence, MutableSet
from typing import Any

import numpy as np

from phimdp_jax import InputError

COMPARED_STEPS = 300  # several episodes of most problems, and a moment beside any run
_REMEDY = "Give a function that makes the environment instead, as in lambda: gymnasium.make(ID)"


def layers(env: Any) -> list[Any]:
    """The wrappers from the outside in, and last the environment inside them."""
    from gymnasium import Wrapper

    return [env, *layers(env.env)] if isinstance(env, Wrapper) else [env]


def can_be_made_elsewhere(source: Any) -> bool:
    """Whether it is a name, a class, or a function that shares no container with its caller.

    What an environment in another process wrote to such a container would be lost.
    """
    if isinstance(source, functools.partial):
        held = [*source.args, *source.keywords.values()]
        return can_be_made_elsewhere(source.func) and not any(map(_can_change, held))
    if inspect.isfunction(source):
        found = inspect.getclosurevars(source)
        held = [*found.nonlocals.values(), *found.globals.values(), *(source.__defaults__ or ())]
        return not any(map(_can_change, held))
    return isinstance(source, str | type)


def _can_change(value: Any) -> bool:
    return isinstance(value, MutableSequence | MutableMapping | MutableSet)


def copy_of(env: Any) -> Any:
    from gymnasium.utils import EzPickle

    core, copied = env.unwrapped, {}
    if isinstance(core, EzPickle):
        # It would be constructed anew, and lose whatever has been set on it since.
        with contextlib.suppress(Exception):  # for a physics engine there is no other way
            twin = object.__new__(type(core))
            attempt = {id(core): twin}
            vars(twin).update(copy.deepcopy(vars(core), attempt))
            copied = attempt
    try:
        return copy.deepcopy(env, copied)
    except Exception as error:  # whatever it holds can refuse in its own way
        raise InputError(
            f"each seed needs its own copy of {type(core).__name__}, which cannot be copied "
            f"({error}). {_REMEDY}"
        ) from None


def check_copies(env: Any) -> None:
    """Refuse `env` if a copy gives other steps than it does, from the same seed and actions."""
    with contextlib.closing(copy_of(env)) as twin:
        copied = _trial(twin)
    with _restored_afterwards(env):
        own = _trial(env)
    if _same(own, copied):
        return
    with _restored_afterwards(env):
        is_repeatable = _same(own, _trial(env))
    name = type(env.unwrapped).__name__
    if is_repeatable:
        raise InputError(
            f"each seed needs its own copy of {name}, but a copy does not behave like the "
            f"original, as when a wrapper's function goes on reading the original. {_REMEDY}"
        )
    warnings.warn(
        f"{name} gives different steps from the same seed, so its copies cannot be checked against "
        "it, and runs may not repeat. Take all randomness from self.np_random",
        stacklevel=1,
    )


def _same(one: list[Any], other: list[Any]) -> bool:
    try:
        np.testing.assert_equal(one, other)  # it looks inside dicts, and NaN equals NaN
    except AssertionError:
        return False
    return True


@contextlib.contextmanager
def _restored_afterwards(env: Any) -> Iterator[None]:
    """Lend the user's own objects a copy of their attributes to play with, if one can be made."""
    parts = layers(env)
    kept = lent = [vars(part) for part in parts]
    with contextlib.suppress(Exception):
        lent = copy.deepcopy(kept, {id(part): part for part in parts})
    try:
        for part, attributes in zip(parts, lent, strict=True):
            part.__dict__ = attributes
        yield
    finally:
        for part, attributes in zip(parts, kept, strict=True):
            part.__dict__ = attributes


def _trial(env: Any) -> list[Any]:
    """What random actions yield. An error is one more result: the run itself will show it."""
    actions = copy.deepcopy(env.action_space)
    actions.seed(0)
    results = []
    try:
        results.append(copy.deepcopy(env.reset(seed=0)[0]))
        for _ in range(COMPARED_STEPS):
            results.append(copy.deepcopy(env.step(actions.sample())[:4]))
            if any(results[-1][2:]):
                results.append(copy.deepcopy(env.reset()[0]))
    except Exception as error:
        results.append(type(error).__name__)
    return results
