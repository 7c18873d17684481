"""The sweep file. What can be refused without JAX is refused here."""

import dataclasses
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from phimdp_jax.config import layering, registry
from phimdp_jax.learning.checkpoints import chosen_checkpoints
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError, unknown

VERSION = 1
KEYS = ("envs", "presets", "seeds", "steps", "checkpoints", "grid", "version")
MAX_COMBINATIONS = 10_000
MAX_KEY_DEPTH = 16


@dataclasses.dataclass(frozen=True)
class SweepFile:
    path: Path
    envs: list[str]
    presets: list[str]
    seeds: int
    steps: int
    grid: dict[str, list[Any]]  # by dotted key
    settings: dict[str, Any]  # by dotted key; the same in every cell
    checkpoints: list[int] | None = None  # unless they are the usual ones


def read_sweep_file(path: str | os.PathLike[str]) -> SweepFile:
    document = layering.read_toml(path)
    try:
        return _checked(Path(path), document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(path: Path, document: dict[str, Any]) -> SweepFile:
    if document.get("version", VERSION) != VERSION:
        raise InputError(f"version {document['version']!r}; this release reads {VERSION}")
    if isinstance(document.get("env"), str | list):
        raise InputError('env: list the environments as envs = ["tiger", ...]')
    settings = _dotted({key: value for key, value in document.items() if key not in KEYS})
    for key in settings:
        if key.partition(".")[0] not in layering.TABLES:
            raise unknown("key", key.partition(".")[0], (*KEYS, *layering.TABLES))
        _check_key(key)
    settings = {f"{k}.name" if k in layering.TABLES else k: v for k, v in settings.items()}

    envs = _names("envs", document.get("envs"), "tiger")
    presets = _names("presets", document.get("presets", [layering.DEFAULT_PRESET]), "paper")
    for env in envs:
        layering.environment_table(env)
    for preset in presets:
        registry.find("preset", preset)
    seeds, steps = document.get("seeds", 10), document.get("steps", 20_000)
    limits.check_run(seeds, 0, steps)
    grid = _grid(document.get("grid", {}), settings, len(envs) * len(presets))
    checkpoints = chosen_checkpoints(steps, document.get("checkpoints"))
    return SweepFile(path, envs, presets, seeds, steps, grid, settings, checkpoints)


def _names(key: str, names: Any, example: str) -> list[str]:
    if not isinstance(names, list) or not names or not all(isinstance(n, str) for n in names):
        found = "" if names is None else f", not {names!r}"
        raise InputError(f'{key}: should be a list of names, such as ["{example}"]{found}')
    _check_distinct(key, names)
    return names


def _grid(table: Any, settings: Mapping[str, Any], runs: int) -> dict[str, list[Any]]:
    if not isinstance(table, dict):
        raise InputError(f"grid: should be a table, not {table!r}")
    grid = _dotted(table)
    for key, values in grid.items():
        if key in KEYS:
            raise InputError(f"grid: {key} is not a config key; move it above the [grid] line")
        if key.partition(".")[0] not in layering.TABLES:
            raise unknown("config table", key.partition(".")[0], layering.TABLES)
        if key in ("agent", "env"):  # they are columns of results.csv already
            raise InputError(f'grid: {key} cannot vary as a whole; vary "{key}.KEY"')
        _check_key(key)
        if key in settings or f"{key}.name" in settings:
            raise InputError(f"{key} is both in the grid and a fixed setting")
        if not isinstance(values, list) or not values:
            raise InputError(f"grid: {key} should be a list of values, not {values!r}")
    combinations = runs * math.prod(map(len, grid.values()))
    if combinations > MAX_COMBINATIONS:
        raise InputError(f"{combinations:,} combinations; the limit is {MAX_COMBINATIONS:,}")
    for key, values in grid.items():
        _check_distinct(f"grid: {key}", values)
    return grid


def _check_key(key: str) -> None:
    if key in ("env.name", "env.source"):
        raise InputError(f"{key}: environments are named in envs")
    if key.rpartition(".")[2] in ("envs", "presets", "seeds", "checkpoints"):
        raise InputError(f"{key}: move it to the top of the file, above the first [table]")


def _check_distinct(key: str, values: list[Any]) -> None:
    if len(values) > MAX_COMBINATIONS:
        raise InputError(f"{key}: {len(values):,} values; the limit is {MAX_COMBINATIONS:,}")
    for index, value in enumerate(values):
        if values.index(value) < index:
            raise InputError(f"{key} lists {value!r} twice")


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """`cost.beta = 1`, `"cost.beta" = 1` and `[cost] beta = 1` all say the same."""
    flat = {}
    for key, value in leaves(table):
        if key in flat:
            raise InputError(f"{key} is set twice")
        flat[key] = value
    return flat


def leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables, with their dotted keys."""
    for key, value in table.items():
        if (prefix + key).count(".") >= MAX_KEY_DEPTH:
            raise InputError(f"{prefix}{key[:80]}: a key has at most {MAX_KEY_DEPTH} parts")
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
