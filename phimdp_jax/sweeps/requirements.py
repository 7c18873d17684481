"""The code that a sweep's results depend on, and whether a process has it."""

import dataclasses
import sys
from collections.abc import Callable, Iterable
from importlib import metadata

from phimdp_jax.config import registry

ALWAYS = ("phimdp-jax", "jax", "jaxlib")
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclasses.dataclass(frozen=True)
class Requirements:
    versions: dict[str, str]  # by package
    plugins: tuple[tuple[str, str, str], ...]  # kind, name, package
    python: str = PYTHON

    @classmethod
    def of(cls, plugins: Iterable[tuple[str, str]], modules: Iterable[str] = ()) -> "Requirements":
        """From plugins' kinds and names, and other modules in use, as they are installed here."""
        entries = [(kind, registry.find(kind, name)) for kind, name in sorted(plugins)]
        found = tuple((kind, entry.name, registry.package_of(entry)) for kind, entry in entries)
        packages = [*ALWAYS, *(package for _, _, package in found)]
        packages += registry.packages_providing(modules)
        return cls({package: metadata.version(package) for package in packages}, found)

    def python_faults(self, version: str) -> list[str]:
        """What is wrong with a process on this version of Python, which could not load `probe`."""
        found = ".".join(version.split(".")[:2])
        return [] if found == self.python else [f"has Python {found}, not {self.python}"]

    def probe(self) -> Callable[[], list[str]]:
        """A function that says what its process lacks.

        It is a closure over plain data, so it can be sent to where this package is not installed.
        """
        versions = self.versions
        plugins = [(registry.GROUPS[k], registry.title(k), n, p) for k, n, p in self.plugins]

        def faults() -> list[str]:
            from importlib import metadata

            found, installed = [], {}
            for package, wanted in versions.items():
                try:
                    installed[package] = metadata.distribution(package)
                except metadata.PackageNotFoundError:
                    found.append(f"lacks {package} {wanted}")
                    continue
                if installed[package].version != wanted:
                    found.append(f"has {package} {installed[package].version}, not {wanted}")
            for group, title, name, package in plugins:
                offered = installed[package].entry_points if package in installed else ()
                if not any((entry.group, entry.name) == (group, name) for entry in offered):
                    found.append(f"lacks the {title} {name!r} of {package}")
            return found

        return faults
