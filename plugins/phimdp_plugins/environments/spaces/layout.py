"""Nested spaces as flat vectors. Spaces are told by their class names, which both libraries use."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax import Field, InputError

MAX_ACTIONS, MAX_OBSERVATIONS = 256, 16_384  # those of `Spec`, needed before any label is made
MAX_NUMBERS = 4_096  # in one observation
_KINDS = ("Discrete", "MultiDiscrete", "MultiBinary", "Box", "Tuple", "Dict")
_ROOTS = {"observation": "obs", "action": "action"}  # of the names of numbers that have no key
_Leaf = tuple[tuple[Any, ...], Any]  # the keys and positions that lead to a space, and that space


class Axis(NamedTuple):
    """One number of a flat vector."""

    name: str  # its keys, if it is inside a Dict
    low: Any
    high: Any
    dtype: np.dtype
    in_box: bool

    @property
    def size(self) -> int | None:
        """How many values it can have; None if it is continuous."""
        return None if self.dtype.kind == "f" else int(self.high) - int(self.low) + 1


class Layout:
    """The D numbers of a space's values: Tuples and Dicts in order, and arrays row by row."""

    def __init__(self, space: Any, role: str, keys: Sequence[str] | None = None) -> None:
        """`keys` picks parts of a Dict, with a dot between the keys of nested ones."""
        self.space, self._role = space, role
        self._leaves = list(_leaves(space, ()))
        if keys is not None:
            self._leaves = _picked(self._leaves, keys)
        self._check_kinds()
        numbers = sum(math.prod(_shape(leaf)) for _, leaf in self._leaves)
        if not 1 <= numbers <= MAX_NUMBERS:
            raise InputError(
                f"an {role} has {numbers:,} numbers, and there must be from 1 to {MAX_NUMBERS:,}. "
                f"Make it give a few features {self._remedy()}"
            )
        self.axes = [axis for path, leaf in self._leaves for axis in _axes(path, leaf)]

    def _check_kinds(self) -> None:
        for path, leaf in self._leaves:
            if kind_of(leaf) is None:
                where = f" (at the key {_name(path)!r})" if _name(path) else ""
                raise InputError(
                    f"{type(leaf).__name__} is not supported in an {self._role} space{where}; "
                    f"these are: {', '.join(_KINDS)}. Do without it {self._remedy()}"
                )

    def _remedy(self) -> str:
        usable = [_name(path) for path, leaf in self._leaves if _name(path) and kind_of(leaf)]
        if self._role != "observation" or not usable:
            return "by a wrapper, which env.wrappers applies for Gymnasium"
        return (
            f"by picking among the keys, as in --set 'env.observation_keys={json.dumps(usable)}', "
            "or by a wrapper, which env.wrappers applies for Gymnasium"
        )

    @property
    def size(self) -> float:
        """How many values the space has."""
        counts = [axis.size for axis in self.axes]
        return math.inf if None in counts else math.prod(count or 0 for count in counts)

    @property
    def fields(self) -> list[Field]:
        """Named as a program would reach them, such as `obs[2]`, `speed` or `arm.angles[0]`."""
        found = []
        for path, leaf in self._leaves:
            name = "".join(f".{key}" if isinstance(key, str) else f"[{key}]" for key in path)
            name = name[1:] if name.startswith(".") else _ROOTS[self._role] + name
            for place in np.ndindex(_shape(leaf) if math.prod(_shape(leaf)) > 1 else ()):
                found.append(Field(name + "".join(f"[{at}]" for at in place), path))
        return found

    @property
    def is_label(self) -> bool:
        """Whether it is one discrete number, which has no parts to choose among."""
        return len(self.axes) == 1 and not self.axes[0].in_box

    def flatten(self, value: Any, xp: Any) -> Any:
        """[D] floats, with `xp` as NumPy or `jax.numpy`. A missing part gives NaNs."""
        parts = []
        try:
            for path, leaf in self._leaves:
                part = self._part(value, path)
                part = np.full(_shape(leaf), np.nan) if part is None and path else part
                parts.append(xp.asarray(part, float).ravel())
            vector = parts[0] if len(parts) == 1 else xp.concatenate(parts)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            vector = ()
        if len(vector) != len(self.axes):
            raise InputError(f"the {self._role} {value!r:.200} does not fit the {self._role} space")
        return vector

    def _part(self, value: Any, path: tuple[Any, ...]) -> Any:
        space = self.space
        for key in path:
            if isinstance(value, Mapping) and key not in value and kind_of(space) == "Dict":
                if strays := [each for each in value if each not in space.spaces]:  # misspelt?
                    raise InputError(
                        f"the {self._role} lacks the key {key!r}, and has {strays[0]!r:.80}, "
                        "which its space does not"
                    )
                return None
            value, space = value[key], space.spaces[key]
            if value is None:
                break
        return value

    def check(self, vector: np.ndarray) -> None:
        """Refuse what the space rules out. A Box's bounds are often loose, so they may pass."""
        for axis, number in zip(self.axes, vector.tolist(), strict=True):
            is_allowed = axis.low <= number <= axis.high and number.is_integer()
            if not (is_allowed or axis.in_box or math.isnan(number)):
                raise InputError(
                    f"the {self._role} has the value {number:g}, but its space allows only the "
                    f"whole numbers from {axis.low} to {axis.high}"
                )

    def unflatten(self, vector: Any) -> Any:
        """The value of the space that a vector [D] stands for."""
        position, is_numpy = 0, isinstance(vector, np.ndarray)

        def build(space: Any) -> Any:
            nonlocal position
            kind = kind_of(space)
            if kind == "Dict":
                return {key: build(part) for key, part in space.spaces.items()}
            if kind == "Tuple":
                return tuple(map(build, space.spaces))
            start, position = position, position + math.prod(_shape(space))
            if kind == "Discrete":
                return int(vector[start]) if is_numpy else vector[start].astype(int)
            is_whole = np.dtype(space.dtype).kind != "f"
            dtype = space.dtype if is_numpy else int if is_whole else float
            return vector[start:position].reshape(_shape(space)).astype(dtype)

        return build(self.space)

    def every_value(self) -> np.ndarray:
        """[size, D] int, with the last number changing fastest."""
        ranges = (range(int(axis.low), int(axis.high) + 1) for axis in self.axes)
        return np.array(list(itertools.product(*ranges)))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[count, D]: uniform between the bounds, and within 2 of a bound that has no partner."""
        lows, highs = np.array([(axis.low, axis.high) for axis in self.axes], float).T
        lows = np.where(np.isfinite(lows), lows, np.minimum(highs, 1) - 2)
        values = rng.uniform(
            lows, np.where(np.isfinite(highs), highs, np.maximum(lows, -1) + 2), (count, len(lows))
        )
        return np.where([axis.size is None for axis in self.axes], values, values.round())

    def labels(self) -> tuple[str, ...]:
        """The names of `every_value`."""
        return tuple(self.label(list(map(str, row))) for row in self.every_value().tolist())

    def label(self, parts: Sequence[str]) -> str:
        """One name from a text for each axis."""
        named = [f"{a.name}={p}" if a.name else p for a, p in zip(self.axes, parts, strict=True)]
        return named[0] if len(named) == 1 else f"({' '.join(named)})"


def _leaves(space: Any, path: tuple[Any, ...]) -> Iterator[_Leaf]:
    kind = kind_of(space)
    if kind in ("Tuple", "Dict"):
        for key, part in space.spaces.items() if kind == "Dict" else enumerate(space.spaces):
            yield from _leaves(part, (*path, key))
    else:
        yield path, space


def _name(path: tuple[Any, ...]) -> str:
    return ".".join(key for key in path if isinstance(key, str))


def _picked(leaves: list[_Leaf], keys: Sequence[str]) -> list[_Leaf]:
    def is_under(path: tuple[Any, ...], key: str) -> bool:
        return f"{_name(path)}.".startswith(f"{key}.")

    for key in keys:
        if not any(is_under(path, key) for path, _ in leaves):
            names = ", ".join(dict.fromkeys(filter(None, (_name(path) for path, _ in leaves))))
            choices = f"Choices: {names}" if names else "It is not a Dict"
            raise InputError(f"env.observation_keys: the observation has no key {key!r}. {choices}")
    return [leaf for leaf in leaves if any(is_under(leaf[0], key) for key in keys)]


def _shape(leaf: Any) -> tuple[int, ...]:
    return (leaf.shape,) if isinstance(leaf.shape, int) else tuple(leaf.shape)  # gymnax takes both


def kind_of(space: Any) -> str | None:
    for cls in type(space).__mro__:
        if cls.__name__ in _KINDS:
            return cls.__name__
    return None


def _axes(path: tuple[Any, ...], leaf: Any) -> Iterator[Axis]:
    kind, start = kind_of(leaf), np.asarray(getattr(leaf, "start", 0))
    if kind == "Box":
        bounds = leaf.low, leaf.high
    elif kind == "MultiBinary":
        bounds = 0, 1
    else:
        bounds = start, start + (np.asarray(leaf.n if kind == "Discrete" else leaf.nvec) - 1)
    lows, highs = (np.broadcast_to(bound, _shape(leaf)).ravel().tolist() for bound in bounds)
    name = _name(path)
    for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
        dtype = np.dtype(leaf.dtype if math.isfinite(high - low) else np.float32)
        yield Axis(name if index == 0 else "", low, high, dtype, kind == "Box")
