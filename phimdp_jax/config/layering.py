"""Layers a preset, a TOML file and single settings into one config. Nothing here imports JAX."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from phimdp_jax.config import registry
from phimdp_jax.support.errors import InputError, unknown
from phimdp_jax.support.text import read_text

Config = dict[str, Any]
DEFAULT_PRESET, LOG_PRESET = "paper", "auto"
TABLES = ("agent", "perception", "feature_map", "cost", "search", "solver", "env")
FORMAT, VERSION = "phimdp-run", 1
MODEL_SUFFIXES = (".pomdp", ".mdp", ".pomdpx")


def resolve(
    preset: str = DEFAULT_PRESET,
    file: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Config:
    """The preset, under the file, under the settings (`{"cost.beta": 0.5}`)."""
    tables = registry.load("preset", preset)
    config = overlay({}, {key: table for key, table in tables.items() if key != "description"})
    if file is not None:
        tables = read_toml(file)
        if tables.pop("format", None) == FORMAT:  # a run folder's config is complete
            config = {}
            tables.pop("run", None), tables.pop("packages", None)
        version = tables.pop("version", VERSION)
        if version != VERSION:
            raise InputError(f"{file}: config version {version!r}; this release reads {VERSION}")
        try:
            config = overlay(config, tables)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
    changes = nest(settings or {})
    if isinstance(changes.get("env"), Mapping) and "name" in changes["env"]:
        raise InputError("env.name: the environment is named by ENV, not by a setting")
    return overlay(config, changes)


def is_dropped(table: str, value: Any) -> bool:
    """The perception is the one part that an agent can do without."""
    return table == "perception" and value is False


def read_toml(path: str | os.PathLike[str]) -> Config:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` texts. A value is TOML if it parses as that, and a string otherwise."""
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--set takes KEY=VALUE, such as cost.beta=0.5, not {assignment!r}")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key] = _number_or_text(text)
    return settings


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)  # TOML refuses .5 and 1.
    except ValueError:
        return text


def nest(settings: Mapping[str, Any]) -> Config:
    """Turn dotted keys into tables."""
    nested: Config = {}
    for key, value in settings.items():
        if key in TABLES and isinstance(value, str):
            key += ".name"  # so that the component's fields can be set beside it
        *path, last = key.split(".")
        table = nested
        for part in path:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {part} is also set as a whole")
        table[last] = _merge(table.get(last), value)
    return nested


def overlay(base: Config, changes: Mapping[str, Any]) -> Config:
    """`base` with `changes` on top. Naming another component drops the old one's settings."""
    for key in changes:
        if key not in TABLES:
            raise unknown("config table", key, TABLES)
    changes = {key: {"name": t} if isinstance(t, str) else t for key, t in changes.items()}
    if "agent" in changes and _replaces(base.get("agent"), changes["agent"]):
        base = {key: table for key, table in base.items() if key == "env"}
    return _merge(base, changes)


def _replaces(old: Any, new: Any) -> bool:
    if not isinstance(old, Mapping) or not isinstance(new, Mapping):
        return True
    return "name" in old and new.get("name", old["name"]) != old["name"]


def _merge(old: Any, new: Any) -> Any:
    if not isinstance(new, Mapping):
        return new
    merged = {} if _replaces(old, new) else dict(old)
    for key, value in new.items():
        merged[key] = _merge(merged.get(key), value)
    return merged


def environment_table(env: str) -> Config:
    """The config table that an ENV argument stands for."""
    known = registry.entry_points("env")
    prefix, colon, source = env.partition(":")
    if colon and prefix in known:
        return {"name": prefix, "source": source}
    if env.lower().removesuffix(".gz").endswith(MODEL_SUFFIXES):
        return {"name": "pomdp", "source": env}
    try:
        registry.find("env", env)
    except InputError as error:
        raise _not_an_environment(env, error) from None
    return {"name": env}


def _not_an_environment(env: str, unknown_name: InputError) -> InputError:
    """Tell a file of the wrong kind from a name that is unknown."""
    endings = f"{', '.join(MODEL_SUFFIXES[:-1])} or {MODEL_SUFFIXES[-1]}, perhaps with .gz"
    if os.path.isfile(env):  # noqa: PTH113 - never raises
        return InputError(
            f"{env}: this file is not named as a model is, which ends in {endings}. To read it as "
            f"one, give pomdp:{env}. A log of steps goes to phimdp fit"
        )
    if os.path.isdir(env):  # noqa: PTH112 - never raises
        return InputError(f"{env}: this is a folder, and no environment has that name")
    if "." in env:  # it may be meant as a path, such as from a sweep file's folder
        return InputError(f"{unknown_name} The name of a model file ends in {endings}.")
    return unknown_name


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Text by dotted key, to compare stored configs. An object's address means nothing there."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = re.sub(r" at 0x\w+", "", repr(value))
    return flat


def only_env(settings: Mapping[str, Any], command: str) -> Config:
    """The environment's table, for a command that has no agent."""
    for key in settings:
        if key.partition(".")[0] != "env":
            raise InputError(f"{key}: `{command}` has no agent, so only env.KEY can be set")
    return resolve(settings=settings).get("env", {})
