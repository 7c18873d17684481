"""Finds plugins through entry points, and imports each only when it is named."""

import functools
from collections.abc import Iterable
from importlib import metadata
from typing import Any

from phimdp_jax.support.errors import InputError, unknown

GROUPS = {
    "proposer": "phimdp_jax.proposers",
    "perception": "phimdp_jax.perceptions",
    "feature_map": "phimdp_jax.feature_maps",
    "cost": "phimdp_jax.costs",
    "search": "phimdp_jax.searches",
    "solver": "phimdp_jax.solvers",
    "env": "phimdp_jax.environments",
    "agent": "phimdp_jax.agents",
    "preset": "phimdp_jax.presets",
}


def title(kind: str) -> str:
    """A kind as it reads in a sentence."""
    return "environment" if kind == "env" else kind.replace("_", " ")


@functools.cache
def _installed() -> Any:
    return metadata.entry_points()


@functools.cache
def _package_name(distribution: metadata.Distribution) -> str:
    return distribution.name  # parses the package's metadata each time


def entry_points(kind: str) -> dict[str, list[metadata.EntryPoint]]:
    """Each name of a kind, with every package's claim to it."""
    claims: dict[str, list[metadata.EntryPoint]] = {}
    for entry in _installed().select(group=GROUPS[kind]):
        claims.setdefault(entry.name, []).append(entry)
    return dict(sorted(claims.items()))


def package_of(entry: metadata.EntryPoint) -> str:
    return _package_name(entry.dist) if entry.dist else entry.module


def packages_providing(modules: Iterable[str]) -> list[str]:
    """The installed packages that hold these modules. A module that is a loose file has none."""
    found: list[str] = []
    for top in dict.fromkeys(module.partition(".")[0] for module in modules):
        # Most packages have their module's name, and an editable one lists no modules.
        named = [dist.name for dist in metadata.distributions(name=top)]
        found += named or _packages_by_module().get(top, [])
    return found


@functools.cache
def _packages_by_module() -> Any:
    return metadata.packages_distributions()  # reads every package's list of files


def find(kind: str, name: str) -> metadata.EntryPoint:
    """The one entry point of that name, or of `package/name`. Nothing is imported."""
    known = entry_points(kind)
    package, _, bare = name.rpartition("/")
    claims = [entry for entry in known.get(bare, []) if package in ("", package_of(entry))]
    if not claims:
        raise unknown(title(kind), name, known)
    if len(claims) > 1:
        choices = " or ".join(repr(f"{package_of(entry)}/{bare}") for entry in claims)
        raise InputError(f"two packages register the {title(kind)} {bare!r}; name {choices}")
    return claims[0]


def load(kind: str, name: str) -> Any:
    """Import a component's class, or a preset's config."""
    entry = find(kind, name)
    what = f"the {title(kind)} {name!r} of package {package_of(entry)}"
    try:
        loaded = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} failed to import: {type(error).__name__}: {error}") from error
    if kind == "preset":
        if not isinstance(loaded, dict):
            raise InputError(f"{what} is not a dict of config tables")
    elif not isinstance(loaded, type) or getattr(loaded, "kind", None) != kind:
        raise InputError(f"{what} is not a subclass of the {title(kind)} interface")
    return loaded


def name_of(cls: Any) -> str | None:
    """The name that loads a component's class, if it is registered."""
    for name, claims in entry_points(cls.kind).items():
        for entry in claims:
            # The class may be defined in a submodule and registered from its package.
            root = entry.module.partition(".")[0]
            if entry.attr == cls.__qualname__ and cls.__module__.partition(".")[0] == root:
                return name if len(claims) == 1 else f"{package_of(entry)}/{name}"
    return None
