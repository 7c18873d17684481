"""Turns config tables into validated components, and components back into tables."""

import dataclasses
import os
import typing
from collections.abc import Mapping
from typing import Any

from phimdp_jax.config import layering, registry
from phimdp_jax.config.layering import Config
from phimdp_jax.controllers.storing import starting_text
from phimdp_jax.interfaces.agent import Agent, Fitter
from phimdp_jax.interfaces.component import Component, alternatives, component_type, field_types
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.support.errors import InputError, unknown
from phimdp_jax.support.limits import check_budget

PARTS = ("perception", "feature_map", "cost", "search", "solver")
"""An agent's fields of these names are filled from the top-level tables."""


def make_agent(
    preset: str = layering.DEFAULT_PRESET,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Agent:
    """The agent of a preset, changed by a TOML file and by settings.

    Args:
        preset: the name of an installed preset.
        config: the path of a TOML file, which overrides the preset.
        settings: values that override both. Each is a dotted key (`{"cost.beta": 0.5}`) or a
            whole component (`{"cost": MyCost()}`).
    """
    return build_agent(layering.resolve(preset, config, settings))


def make_environment(env: Any, **fields: Any) -> Environment:
    """Build an environment, as in `make_environment("t-maze", corridor=3)`.

    Args:
        env: a registered name, the path of a model file, `gym:ID`, `gymnax:ID`, a Gymnasium or
            gymnax object, a function that makes a Gymnasium one, or an `Environment`.
        **fields: the environment's config keys, without the prefix `env.`. A model file takes
            `encoding` and `first_observation_from`. Gymnasium and gymnax take `kwargs` (a dict for
            the constructor), `observation_keys`, the names `fields` and `actions`, and `bins`,
            `edges`, `max_values` and `probe_steps`, which make observations discrete. Gymnasium
            also takes `wrappers`, and `t-maze` takes `corridor`. An unknown keyword raises
            `InputError`.
    """
    return build_environment(env, fields)


def build_environment(env: Any, fields: Any) -> Environment:
    """The environment `env`, changed by the `fields` of a config's env table."""
    if not isinstance(fields, Mapping):
        raise InputError(f"env: should be a table, not {fields!r}")
    if isinstance(env, Environment):
        return _construct(type(env), {**_values(env), **fields}, "env") if fields else env
    if isinstance(env, str | os.PathLike):
        table = layering.environment_table(os.fspath(env))
    elif hasattr(env, "observation_space") and hasattr(env, "action_space"):
        table = {"name": "gymnax" if callable(env.action_space) else "gym", "source": env}
    elif callable(env) and not (isinstance(env, type) and issubclass(env, Component)):
        table = {"name": "gym", "source": env}
    else:
        raise InputError(f"{env!r} is not an environment, or the name or path of one")
    if fields.get("name", table["name"]) != table["name"]:
        fields = {}  # a stored config's settings for some other environment
    return build(Environment, {**fields, **table}, "env")


def build_agent(config: Config) -> Agent:
    table = config.get("agent", {})
    parts = {part: config[part] for part in PARTS if part in config}
    if isinstance(table, Agent):
        if not parts:
            return table
        cls, table = type(table), _values(table)
        for part in parts.keys() & table.keys():
            parts[part] = _changed(table[part], parts[part], part)
    else:
        cls, table = _named_class(Agent, table, "agent")
        for part in parts.keys() & table.keys():
            raise InputError(f"agent.{part}: the {part} has its own table; leave out 'agent.'")
    for part in parts.keys() - field_types(cls).keys():
        raise InputError(
            f"{part}: the agent {registry.name_of(cls) or cls.__name__!r} has no {part}"
        )
    defaults = layering.resolve()
    wanted = (
        part for part in PARTS if part in field_types(cls).keys() & defaults.keys() - table.keys()
    )
    for part in wanted:  # a config that names only the agent gets the default preset's parts
        parts[part] = layering.overlay({part: defaults[part]}, {part: parts.get(part, {})})[part]
    built = dict.fromkeys(parts)
    for part, value in parts.items():
        if not layering.is_dropped(part, value):
            built[part] = build(component_type(field_types(cls)[part]), value, part)
    return _construct(cls, {**table, **built}, "agent")


def budgeted(
    agent: Any,
    settings: Mapping[str, Any] | None,
    max_states: int | None,
    max_tests: int | None = None,
) -> Any:
    """The agent with these as its `state_budget` and `test_budget`, if they are given."""
    check_budget(max_states, max_tests)
    for what, most in (("state", max_states), ("test", max_tests)):
        if most is None:
            continue
        if not isinstance(agent, Fitter):
            raise InputError(f"max {what}s: this agent learns step by step, and has no controller")
        if f"agent.{what}_budget" in (settings or {}):
            raise InputError(
                f"max {what}s and agent.{what}_budget are the same setting; give only one"
            )
        agent = dataclasses.replace(agent, **{f"{what}_budget": most})  # type: ignore[arg-type]
    return agent


def starting_from(agent: Any, rules: str | os.PathLike[str] | None) -> Any:
    """The agent with the text of this `.rules` file as its `rules`, if one is given."""
    if rules is None:
        return agent
    if not isinstance(agent, Fitter):
        raise InputError("rules: this agent learns step by step, and has no controller")
    if agent.rules is not None:
        raise InputError("a file of rules and agent.rules are the same setting; give only one")
    return dataclasses.replace(agent, rules=starting_text(rules))


def _changed(component: Component, change: Any, key: str) -> Any:
    if isinstance(change, Mapping) and "name" not in change:
        return _construct(type(component), {**_values(component), **change}, key)
    return change


def build(base: Any, table: Any, key: str) -> Any:
    """The component of interface `base` that `table` describes; errors name its `key`."""
    if isinstance(table, base):
        return table
    return _construct(*_named_class(base, table, key), key)


def _named_class(base: Any, table: Any, key: str) -> tuple[Any, Config]:
    if isinstance(table, str):
        table = {"name": table}
    if not isinstance(table, Mapping):
        raise InputError(f"{key}: should be a table or a {base.__name__}, not {table!r}")
    fields = dict(table)
    if base.kind not in registry.GROUPS:  # a plain group of settings, such as a schedule
        return base, fields
    name = fields.pop("name", None)
    if not isinstance(name, str):
        raise InputError(f"{key}.name: should name the {registry.title(base.kind)}, not {name!r}")
    return registry.load(base.kind, name), fields


def _construct(cls: Any, fields: Mapping[str, Any], key: str) -> Any:
    types, values = field_types(cls), {}
    for name, value in fields.items():
        if name not in types:
            raise unknown("key", f"{key}.{name}", (f"{key}.{field}" for field in types))
        values[name] = _field_value(types[name], value, f"{key}.{name}")
    for field in dataclasses.fields(cls):
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and field.name not in values:
            raise InputError(f"{key}.{field.name}: a value is required")
    try:
        return cls(**values)
    except InputError as error:
        about_field = str(error).partition(":")[0] in types
        raise InputError(f"{key}.{error}" if about_field else str(error)) from None


def _field_value(annotation: Any, value: Any, key: str) -> Any:
    part = component_type(annotation)
    if part is None:
        return value
    if typing.get_origin(annotation) is dict and isinstance(value, Mapping):
        kept = {name: table for name, table in value.items() if table is not False}
        return {
            name: build(part, _named_by_key(part, name, table), f"{key}.{name}")
            for name, table in kept.items()
        }
    if isinstance(value, Mapping) or len(alternatives(annotation)) == 1:
        return build(part, value, key)
    return value


def _named_by_key(base: Any, key: str, table: Any) -> Any:
    """A table under the name of a component need not repeat that name."""
    registered = base.kind in registry.GROUPS and key in registry.entry_points(base.kind)
    return {"name": key, **table} if registered and isinstance(table, Mapping) else table


def _values(component: Any) -> Config:
    return {name: getattr(component, name) for name in field_types(type(component))}


def as_table(value: Any) -> Any:
    """A component as plain data that builds it again; other objects become their `repr`."""
    if isinstance(value, Component):
        cls = type(value)
        name = {}
        if cls.kind in registry.GROUPS:
            name["name"] = registry.name_of(cls) or f"{cls.__module__}.{cls.__qualname__}"
        added = (field for field in dataclasses.fields(cls) if field.name in cls._added)
        defaults = {
            f.name: f.default_factory() if callable(f.default_factory) else f.default for f in added
        }
        own = {k: v for k, v in _values(value).items() if k not in defaults or v != defaults[k]}
        return name | as_table(own)
    if isinstance(value, Mapping):
        return {key: as_table(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [as_table(item) for item in value]
    return value if isinstance(value, bool | int | float | str) else repr(value)


def as_config(agent: Agent, env: Environment | None = None) -> Config:
    """The complete config of an agent, and of an environment."""
    table = as_table(agent)
    parts = {part: table.pop(part) for part in PARTS if part in table}
    return {"agent": table, **parts, **({"env": as_table(env)} if env else {})}
