"""A sweep folder's `run.toml`: what the sweep is, and whether another is the same."""

import dataclasses
import warnings
from collections.abc import Collection
from pathlib import Path

import tomli_w

from phimdp_jax.runs.stored import stored_document
from phimdp_jax.sweeps.cells import Cell
from phimdp_jax.sweeps.sweep_file import leaves

FORMAT, VERSION = "phimdp-sweep", 1
OWN, BEGUN_WITH = "phimdp-jax", "phimdp-jax, when the sweep began"
CONTINUED = ("0.1.0", "0.2.0", "0.3.0")  # earlier releases, whose sweeps this one can finish


@dataclasses.dataclass(frozen=True)
class Manifest:
    seeds: int
    steps: int
    grid_keys: list[str]
    packages: dict[str, str]
    cells: dict[str, Cell]  # by name

    @property
    def begun_with(self) -> str | None:
        """The release."""
        return self.packages.get(BEGUN_WITH, self.packages.get(OWN))

    def to_toml(self) -> str:
        cells = {
            name: {key: value for key, value in vars(cell).items() if value is not None}
            for name, cell in self.cells.items()
        }
        return tomli_w.dumps({"format": FORMAT, "version": VERSION, **vars(self), "cells": cells})

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        with stored_document(path, FORMAT, VERSION) as document:
            cells = {name: Cell(**fields) for name, fields in document["cells"].items()}
            for name, cell in cells.items():
                if name != cell.name:  # which also keeps a name from leading out of the folder
                    raise ValueError(f"the cell {name} has been edited")
            sizes = int(document["seeds"]), int(document["steps"])
            return cls(*sizes, list(document["grid_keys"]), dict(document["packages"]), cells)

    def difference(self, new: "Manifest", packages: Collection[str]) -> str | None:
        """Why `new` cannot continue this sweep. Seeds, order and other packages do not matter."""
        if self.steps != new.steps:
            return f"steps was {self.steps:,} and is now {new.steps:,}"
        for package in packages:
            was, now = self.packages.get(package), new.packages.get(package)
            if was is not None and was != now and not (package == OWN and was in CONTINUED):
                return f"{package} was version {was} and is now {now}"
        gone = {cell.label: cell for name, cell in self.cells.items() if name not in new.cells}
        for name, cell in new.cells.items():
            if name not in self.cells:
                return _change(gone.get(cell.label), cell)
        return f"the cell {next(iter(gone))} is no longer in it" if gone else None

    def continuing(self, stored: "Manifest") -> "Manifest":
        """With a record of the earlier release that began the `stored` sweep, if one did."""
        began = stored.begun_with
        if began is None or began == self.packages.get(OWN):
            return self
        warnings.warn(
            f"This sweep began with {OWN} {began}. Its stored seeds are kept, but this version may "
            "learn differently. To have all seeds from one version, choose another folder.",
            stacklevel=1,
        )
        return dataclasses.replace(self, packages=self.packages | {BEGUN_WITH: began})


def _change(old: Cell | None, new: Cell) -> str:
    if old is None:
        return f"it had no cell {new.label}"
    was, now = dict(leaves(old.config)), dict(leaves(new.config))
    for key in (*was, *now):
        if was.get(key) != now.get(key):
            return f"{key} was {was.get(key)!r} and is now {now.get(key)!r}"
    return f"the content of {new.env} has changed"
