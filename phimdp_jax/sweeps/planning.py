"""Expands a sweep file into cells, and builds each one to check it. Nothing is compiled."""

import dataclasses
import hashlib
import itertools
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from phimdp_jax.config import building, layering, registry
from phimdp_jax.interfaces.agent import Agent
from phimdp_jax.interfaces.component import Component, field_types
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.proposer import usual_proposers
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.racing.pairing import has_guards, paired
from phimdp_jax.runs.running import agent_label
from phimdp_jax.support.errors import InputError, unknown
from phimdp_jax.sweeps.cells import Cell, describe
from phimdp_jax.sweeps.chunks import Recipe
from phimdp_jax.sweeps.requirements import Requirements
from phimdp_jax.sweeps.sweep_file import SweepFile

MAX_ROWS = 2_000_000  # results.csv is put together in memory


@dataclasses.dataclass(frozen=True)
class PlannedCell:
    cell: Cell
    recipe: Recipe
    env: Environment
    agent: Agent


@dataclasses.dataclass(frozen=True)
class Plan:
    file: SweepFile
    cells: dict[str, PlannedCell]  # by name, in the file's order
    requirements: Requirements


def plan_sweep(file: SweepFile, earlier: Iterable[Cell] = ()) -> Plan:
    """`earlier` are the cells with which an earlier release began it."""
    try:
        cells = _Planner(file, earlier).cells()
        rows = len(cells) * file.seeds * len(checkpoints(file.steps, file.checkpoints))
        if rows > MAX_ROWS:
            raise InputError(
                f"{rows:,} rows (cells x seeds x checkpoints); the limit is {MAX_ROWS:,}"
            )
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    plugins = {("preset", preset) for preset in file.presets}
    classes = {cls for cell in cells.values() for cls in _classes((cell.env, cell.agent))}
    plugins |= {(cls.kind, name) for cls in classes if (name := registry.name_of(cls))}
    environments = {id(cell.env): cell.env for cell in cells.values()}
    modules = (module for env in environments.values() for module in env.modules)
    return Plan(file, cells, Requirements.of(plugins, modules))


class _Planner:
    def __init__(self, file: SweepFile, earlier: Iterable[Cell]) -> None:
        self._file, self._earlier = file, {cell.label: cell for cell in earlier}
        self._environments: dict[str, Environment] = {}
        self._keys: dict[str, set[str]] = {}
        self._sources: dict[str, tuple[bytes, str]] = {}

    def cells(self) -> dict[str, PlannedCell]:
        """A key is passed over where no component has it, and cells that are then equal are one."""
        cells: dict[str, PlannedCell] = {}
        used: set[str] = set()
        file, offered = self._file, set()
        for env, preset, *values in itertools.product(file.envs, file.presets, *file.grid.values()):
            point = dict(zip(file.grid, values, strict=True))
            try:
                settings = {key: _as_table(key, v) for key, v in (file.settings | point).items()}
                known = self._known_keys(env, preset, settings)
                settings = {k: v for k, v in settings.items() if _first_two_parts(k) in known}
                point = {key: value for key, value in point.items() if key in settings}
                planned = self._build(env, preset, point, settings)
            except InputError as error:
                raise InputError(f"{describe(preset, point)} on {env}: {error}") from None
            cells.setdefault(planned.cell.name, planned)
            used |= settings.keys()
            offered |= known
        for key in (*file.settings, *file.grid):
            if key not in used:
                table = key.partition(".")[0]
                choices = [choice for choice in offered if choice.startswith(f"{table}.")]
                if not choices:
                    raise InputError(f"{key}: no agent of this sweep has a {table}")
                raise unknown("key", key, choices)
        return cells

    def _known_keys(self, env: str, preset: str, settings: dict[str, Any]) -> set[str]:
        choices = {k: v for k, v in settings.items() if k in layering.TABLES or k.endswith(".name")}
        if (key := repr((env, preset, choices))) not in self._keys:
            self._keys[key] = _keys_of(env, preset, choices)
        return self._keys[key]

    def _build(
        self, env: str, preset: str, point: dict[str, Any], settings: dict[str, Any]
    ) -> PlannedCell:
        tables = layering.resolve(preset, settings=settings)
        agent = building.build_agent(tables)
        environment = self._environment(env, tables.get("env", {}))
        environment = environment.without_probe() if has_guards(agent) else environment
        agent = paired(agent, environment.spec, settings)
        config = building.as_config(agent, environment)
        source, digest = self._sources.get(env, (None, None))
        if source is not None:  # so that the sweep file and its models can move together
            config["env"]["source"] = layering.environment_table(env)["source"]
        if (chosen := self._file.checkpoints) is not None:  # so that others cannot continue it
            config["run"] = {"checkpoints": chosen, "env": env, "steps": self._file.steps}
        optimum = None if environment.optimal_gain is None else float(environment.optimal_gain)
        cell = Cell(env, agent_label(agent, preset), point, config, digest, optimum)
        # A preset may have gained parts since, which a cell that has begun goes on without.
        begun = self._earlier.get(cell.label, cell)
        if gained := _optional_parts(config) - _optional_parts(begun.config) - settings.keys():
            return self._build(env, preset, point, settings | dict.fromkeys(sorted(gained), False))
        return PlannedCell(cell, Recipe(env, preset, settings, source, chosen), environment, agent)

    def _environment(self, env: str, fields: Any) -> Environment:
        key, table = repr((env, fields)), layering.environment_table(env)
        if key not in self._environments:
            path = None
            if table["name"] == "pomdp" and "source" in table:
                path = self._file.path.parent / table["source"]
            located = env if path is None else f"pomdp:{os.fspath(path)}"
            self._environments[key] = building.build_environment(located, fields)
            _ = self._environments[key].spec  # a model that cannot be read says so here
            for note in self._environments[key].notes:
                warnings.warn(f"{env}: {note}", stacklevel=1)
            if path is not None:
                source = path.read_bytes()
                self._sources[env] = source, hashlib.sha256(source).hexdigest()
        return self._environments[key]


def _optional_parts(config: layering.Config) -> set[str]:
    maps = {f"agent.maps.{name}" for name in config["agent"].get("maps", ())}
    names = config["agent"].get("proposers", usual_proposers())
    return maps | {f"agent.proposers.{name}" for name in names} | ({"perception"} & config.keys())


def _as_table(key: str, value: Any) -> Any:
    """`cost = "dirichlet"` is short for a table with that name."""
    is_valid = layering.is_dropped(key, value) or isinstance(value, str | Mapping)
    if key in layering.TABLES and not is_valid:
        raise InputError(f"{key}: should be a name or a table, not {value!r}")
    return {"name": value} if key in layering.TABLES and isinstance(value, str) else value


def _first_two_parts(key: str) -> str:
    return ".".join(key.split(".")[:2])


def _keys_of(env: str, preset: str, choices: Mapping[str, Any]) -> set[str]:
    """The tables and keys of the components that these settings choose."""
    tables, defaults = layering.resolve(preset, settings=choices), layering.resolve()
    classes = {"env": _class("env", layering.environment_table(env), {})}
    classes["agent"] = _class("agent", tables.get("agent", {}), {})
    for part in building.PARTS:
        if part in field_types(classes["agent"]) and (tables.get(part) or part in defaults):
            classes[part] = _class(part, tables.get(part, {}), defaults.get(part, {}))
    keys = {f"{kind}.{key}" for kind, cls in classes.items() for key in ("name", *field_types(cls))}
    return keys | classes.keys() | (field_types(classes["agent"]).keys() & building.PARTS)


def _class(kind: str, table: Any, default: Mapping[str, Any]) -> Any:
    if isinstance(table, Component):
        return type(table)
    name = table.get("name", default.get("name"))
    if not isinstance(name, str):
        raise InputError(f"{kind}.name: should name the {registry.title(kind)}, not {name!r}")
    return registry.load(kind, name)


def _classes(value: Any) -> Iterator[Any]:
    """The classes of all the plugins in a value, however deep."""
    if isinstance(value, Component):
        if getattr(value, "kind", None) in registry.GROUPS:
            yield type(value)
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    if isinstance(value, Mapping | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _classes(item)
