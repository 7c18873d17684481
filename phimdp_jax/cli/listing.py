"""`phimdp list`."""

import sys

from phimdp_jax.config import registry
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable


def command() -> None:
    """List the installed components and presets."""
    for kind in registry.GROUPS:
        print(f"{registry.title(kind)}:")
        for name, claims in registry.entry_points(kind).items():
            if len(claims) == 1:
                _print_entry(kind, name)
                continue
            packages = [registry.package_of(entry) for entry in claims]
            _warn(f"{' and '.join(packages)} both register the {registry.title(kind)} {name!r}")
            for package in packages:
                _print_entry(kind, f"{package}/{name}")


def _print_entry(kind: str, name: str) -> None:
    try:
        loaded = registry.load(kind, name)
    except InputError as error:
        _warn(str(error))
        summary = "(cannot be loaded)"
    else:
        text = loaded.get("description", "") if kind == "preset" else loaded.__doc__ or ""
        summary = text.strip().partition("\n")[0]
    print(printable(f"  {name:27} {summary}".rstrip()))


def _warn(message: str) -> None:
    print(printable(f"warning: {message}"), file=sys.stderr)
