"""A program written against a release keeps working."""

import importlib
import json
import tomllib
from pathlib import Path

import pytest

import phimdp_jax as phi
from tests.promises import surface

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("release-*")), ids=lambda path: path.name
)


def released(release, section):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))[section]


def broken_calls(old, new):
    """Why a call that suited the parameters `old` might fail on `new`."""
    old, new = ([(p.strip("*="), p) for p in text.split()] for text in (old, new))
    known, now = dict(old), dict(new)
    positional = [name for name, written in old if not written.startswith("*")]
    if [name for name, written in new if written[0] != "*"][: len(positional)] != positional:
        yield "the positional parameters moved"
    for name in known.keys() - now.keys():
        yield f"{name} is gone"
    for name, written in now.items():
        optional = written.endswith("=") or written.startswith(("**", "..."))
        if not optional and known.get(name, "=").endswith("="):
            yield f"{name} is now required"


def test_names_and_parameters_stay(release):
    calls, _ = surface.python_names()
    assert not released(release, "calls").keys() - calls.keys()
    for name, old in released(release, "calls").items():
        if old is not None:
            assert not list(broken_calls(old, calls[name])), name


@pytest.mark.parametrize("new", ["b a= *c=", "a b *c=", "a b=", "a b= *c= *d", "a *b= *c="])
def test_a_breaking_change_of_parameters_is_noticed(release, new):
    assert list(broken_calls("a b= *c=", new))
    assert not list(broken_calls("a b= *c=", "a b= e= *c= *d="))


def test_subclasses_need_no_new_methods(release):
    _, abstract = surface.python_names()
    for name, old in released(release, "abstract").items():
        assert set(abstract[name]) <= set(old), name


@pytest.mark.parametrize("section", ["flags", "config_keys"])
def test_flags_and_config_keys_stay(release, section):
    now = getattr(surface, section)()
    for name, old in released(release, section).items():
        assert set(old) <= set(now[name]), name


def dotted(table, prefix):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}.{key}")
        elif key != "name":
            yield f"{prefix}.{key}", value


@pytest.mark.parametrize("preset", ["paper", "auto"])
def test_each_key_of_a_preset_can_still_be_set_on_it(release, preset):
    config = tomllib.loads((release / f"{preset}-run" / "run.toml").read_text(encoding="utf-8"))
    for table in config.keys() - {"format", "version", "run", "env", "packages"}:
        for key, value in dotted(config[table], table):
            found = phi.make_agent(preset, settings={key: value})
            for part in key.removeprefix("agent.").split("."):
                found = found[part] if isinstance(found, dict) else getattr(found, part)
            assert found == value, key


def test_the_gymnasium_registrations_stay_where_the_manual_puts_them(release):
    importlib.import_module("phimdp_plugins.gym_envs")
    assert "phimdp/Tiger-v0" in importlib.import_module("gymnasium").registry
