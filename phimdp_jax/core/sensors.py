"""The named numbers that a problem shows, and how they are found in its observations. No JAX."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.grid import Grid
from phimdp_jax.core.reading import read_fields
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_FIELDS


class Field(NamedTuple):
    """One number of an observation. Its value at a step is a reading, and NaN if it is missing."""

    name: str  # as rules and pictures show it
    path: tuple[str | int, ...] = ()  # the keys to it, or to the array that it shares with others
    labels: tuple[str, ...] = ()  # if it holds text: a reading is then an index into these


@dataclasses.dataclass(frozen=True)
class Sensors:
    """What a problem's observations consist of, before they are made discrete."""

    fields: tuple[Field, ...]
    """The D fields, in the order of a flat vector. Plain names will do, as in `("a", "b")`."""
    grid: Grid | None = None
    """How readings become the `Spec`'s own observations, if they can."""
    is_fixed: bool = False
    """The grid was asked for, or is small and exact, so no perception is to replace it."""
    is_exact: bool = False
    """The grid loses nothing, so an agent that reads it competes with the perception."""
    no_grid: str = "these observations are readings"
    """Why there is no grid, for the error of an agent that needs one."""

    def __post_init__(self) -> None:
        fields = tuple(Field(f, (f,)) if isinstance(f, str) else f for f in self.fields)
        if not 1 <= len(fields) <= MAX_FIELDS:
            raise InputError(f"{len(fields):,} fields: there must be from 1 to {MAX_FIELDS:,}")
        if len({field.name for field in fields}) < len(fields):
            names = [field.name for field in fields]
            raise InputError(f"two fields are named {max(names, key=names.count)!r}")
        object.__setattr__(self, "fields", fields)

    def readings(self, observation: Any) -> list[float]:
        """[D], from an observation as the environment gave it, or from its index in the grid."""
        if type(observation) is Readings:
            return observation
        if isinstance(observation, Binned):
            observation = observation.observation
        elif isinstance(observation, int | np.integer) and self.grid is not None:
            typical = self.grid.typical(int(observation))
            has_whole_numbers = self.is_exact and not self.grid.values  # each begins its own bin
            return [x // 1 for x in typical] if has_whole_numbers else typical
        elif isinstance(observation, str) and len(self.fields) > 1:  # a log's label, as "(a b)"
            observation = observation.strip("()").split(" ")
        try:
            return Readings(read_fields(observation, self.fields))
        except ValueError as error:
            raise InputError(str(error)) from None

    def cell(self, observation: Any) -> int:
        """Its index in the grid."""
        assert self.grid is not None
        return int(self.grid.index(np.array(self.readings(observation))))

    def binned(self, index: int, observation: Any) -> int:
        """An index in the grid that still knows its observation, so a perception loses nothing."""
        carrier = Binned(index)
        carrier.observation = observation
        return carrier


class Binned(int):
    observation: Any


class Readings(list[float]):
    """They have been checked, and their text has been numbered."""
