"""chex's dataclasses, declared so that type checkers see their fields."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import chex

PyTree = Any
T = TypeVar("T")


@dataclass_transform(kw_only_default=True, field_specifiers=(dataclasses.field,))
def pytree_dataclass(cls: type[T]) -> type[T]:
    """A frozen dataclass whose fields are the leaves of a pytree."""
    return chex.dataclass(frozen=True, mappable_dataclass=False)(cls)
