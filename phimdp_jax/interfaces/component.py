"""The base of every plugin: a frozen dataclass that is validated, and is a pytree."""

import dataclasses
import functools
import types
import typing
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypeVar

import jax
import numpy as np
import pydantic
from pydantic_core.core_schema import is_instance_schema

from phimdp_jax.support.errors import InputError

T = TypeVar("T")
_STRICT = pydantic.ConfigDict(strict=True, allow_inf_nan=False, arbitrary_types_allowed=True)
_LARGEST = (2**31 - 1, 3.4e38)  # what fits an int32, and a float32


def setting(default: T, description: str, **bounds: float) -> T:
    """Declare a config field of a component, as in `beta: float = setting(0.1, "...", ge=0)`.

    Args:
        default: the value that the field has unless a config sets it.
        description: one line that says what it means.
        **bounds: limits on a number, as in pydantic: `ge`, `gt`, `le` and `lt`.
    """
    metadata = {"description": description, "bounds": bounds}
    if isinstance(default, dict):
        return typing.cast(T, dataclasses.field(default_factory=default.copy, metadata=metadata))
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Component:
    """A part of an agent or a problem, whose typed fields are its configuration.

    Fields typed `float` are the pytree's leaves, so they can be traced and mapped over, and a new
    value compiles nothing. Every other field is static.
    """

    kind: ClassVar[str]
    """The config table that holds the component. Each interface sets it."""
    compactable: ClassVar[bool] = False
    """Whether it can do with only the visited part of a wide problem. This is not inherited."""
    _added: ClassVar[tuple[str, ...]] = ()
    """Settings that are newer than the class. Sweeps are recognised by their stored configs, so
    these are left out of a config while they have their defaults."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls))

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, jax.core.Tracer):
                object.__setattr__(self, field.name, _checked(type(self), field, value))


def nearest_definer(component: Any, *methods: str) -> type:
    """The nearest class that defines any of these. A fast twin from further up is out of date."""
    return next(cls for cls in type(component).__mro__ if set(methods) & set(vars(cls)))


def field_types(cls: Any) -> Mapping[str, Any]:
    """The annotation of each config field."""
    return _field_types(cls)


@functools.cache
def _field_types(cls: Any) -> Mapping[str, Any]:
    hints = typing.get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls)}


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or the one type that is not a union."""
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        return alternatives(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return tuple(a for member in typing.get_args(annotation) for a in alternatives(member))
    return (annotation,)


def component_type(annotation: Any) -> type[Component] | None:
    """The class of component that a field holds, alone or as the values of a dict."""
    if typing.get_origin(annotation) is dict:
        annotation = typing.get_args(annotation)[1]
    classes = (a for a in alternatives(annotation) if isinstance(a, type))
    return next((a for a in classes if issubclass(a, Component)), None)


def _checked(cls: Any, field: dataclasses.Field[Any], value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, list):  # TOML has no tuples, and static fields must be hashable
        value = _as_tuple(value)
    try:
        value = _adapter(cls, field.name).validate_python(value)
        if isinstance(value, int | float):
            _bounds_adapter(**field.metadata.get("bounds", {})).validate_python(value)
    except pydantic.ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input should", "should")
        raise InputError(f"{field.name}: {reason}, not {value!r}") from None
    if isinstance(value, int | float) and abs(value) > (most := _LARGEST[isinstance(value, float)]):
        raise InputError(f"{field.name}: should be at most {most:.10g} in size, not {value!r}")
    return value


def _as_tuple(value: Any) -> Any:
    return tuple(map(_as_tuple, value)) if isinstance(value, list) else value


@functools.cache
def _adapter(cls: Any, name: str) -> pydantic.TypeAdapter[Any]:
    annotation = field_types(cls)[name]
    part = component_type(annotation)
    if part is not None:  # parts have validated themselves, so only their class is checked
        instance = Annotated[Any, pydantic.GetPydanticSchema(lambda *_: is_instance_schema(part))]
        if typing.get_origin(annotation) is dict:
            annotation = dict[str, instance]
        else:
            members = tuple(instance if a is part else a for a in alternatives(annotation))
            annotation = typing.Union[members]  # noqa: UP007
    return pydantic.TypeAdapter(annotation, config=_STRICT)


@functools.cache
def _bounds_adapter(**bounds: Any) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(Annotated[float, pydantic.Field(**bounds)])


@functools.cache
def _may_be_traced(cls: Any, name: str) -> bool:
    annotation = field_types(cls)[name]
    return float in alternatives(annotation) or component_type(annotation) is not None


def _flatten(component: Any) -> tuple[list[Any], tuple[Any, ...]]:
    cls: Any = type(component)
    traced, static = {}, {}
    for name in field_types(cls):
        value = getattr(component, name)
        is_function = callable(value) and not isinstance(value, Component)
        if _may_be_traced(cls, name) and not is_function:
            traced[name] = value
        else:
            static[name] = value
    return list(traced.values()), (tuple(traced), tuple(static.items()))


def _unflatten(cls: type[T], layout: tuple[Any, ...], leaves: Any) -> T:
    # JAX rebuilds pytrees around placeholders, which must not be validated.
    names, static = layout
    component = object.__new__(cls)
    component.__dict__.update(static, **dict(zip(names, leaves, strict=True)))
    return component
