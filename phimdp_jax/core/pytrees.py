"""Pytrees: chex's dataclasses, declared so that type checkers see their fields, and helpers."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import chex
import jax
import numpy as np

PyTree = Any
T = TypeVar("T")


@dataclass_transform(kw_only_default=True, field_specifiers=(dataclasses.field,))
def pytree_dataclass(cls: type[T]) -> type[T]:
    """A frozen dataclass whose fields are the leaves of a pytree."""
    return chex.dataclass(frozen=True, mappable_dataclass=False)(cls)


def form_of(tree: PyTree) -> tuple[Any, ...]:
    """Its structure, and each leaf's shape and dtype. It can be compared and hashed."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *((leaf.shape, leaf.dtype) for leaf in leaves)


def zeros_of(shapes: PyTree) -> PyTree:
    return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), shapes)


def item(stacked: PyTree, index: Any) -> PyTree:
    return jax.tree.map(lambda array: array[index], stacked)
