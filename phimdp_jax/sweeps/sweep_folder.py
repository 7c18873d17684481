"""The sweep folder. A chunk counts as done once its rows are stored, and they are stored last."""

import contextlib
import json
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import tomli_w

from phimdp_jax.config import layering
from phimdp_jax.learning.results import Row, SeedResult
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.controller_files import store_controller
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.runs.stored import stored_document
from phimdp_jax.runs.traces import store_traces
from phimdp_jax.support.atomic import remove_leftovers, write_atomically
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable
from phimdp_jax.support.text import read_text
from phimdp_jax.sweeps import manifest as manifests
from phimdp_jax.sweeps.cells import Cell, value_text
from phimdp_jax.sweeps.manifest import CONTINUED, Manifest

CHUNK_FORMAT, CHUNK_VERSION = "phimdp-chunk", 1
CELLS, CHUNKS, ERROR = "cells", "chunks", "error.txt"
_NUMBERS = ("seed", "steps", "sampled_reward", "states")


def is_sweep_folder(path: Path) -> bool:
    config = path / folders.CONFIG
    is_file = os.path.isfile(config)  # noqa: PTH113 - never raises
    return is_file and layering.read_toml(config).get("format") == manifests.FORMAT


class SweepFolder:
    """Reading needs no lock, because every file appears whole. Writing needs `claim`."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest
        self._rows = {name: self._read_rows(name) for name in manifest.cells}

    def cell_path(self, name: str) -> Path:
        return self.path / CELLS / name

    def _read_rows(self, name: str) -> dict[int, list[Row]]:
        by_seed: dict[int, list[Row]] = {}
        advice = "; delete it, and the sweep will run its seeds again"
        for path in sorted((self.cell_path(name) / CHUNKS).glob("from-seed-*.json")):
            with stored_document(path, CHUNK_FORMAT, CHUNK_VERSION, advice) as document:
                chunk: dict[int, list[Row]] = {}
                for row in document["rows"]:
                    if not all(isinstance(row[column], int | float) for column in _NUMBERS):
                        raise ValueError("a row lacks its numbers")
                    chunk.setdefault(row["seed"], []).append(row)
                by_seed |= chunk
        return by_seed

    def rows(self, name: str) -> list[Row]:
        """A cell's finished rows, by seed and checkpoint, without its labels."""
        return [row for _, rows in sorted(self._rows[name].items()) for row in rows]

    def missing_seeds(self, name: str) -> list[int]:
        return [seed for seed in range(self.manifest.seeds) if seed not in self._rows[name]]

    def error(self, name: str) -> str | None:
        """The first line of what went wrong when the cell was last tried."""
        path = self.cell_path(name) / ERROR
        return read_text(path).partition("\n")[0] if path.exists() else None

    def store_chunk(self, name: str, results: Sequence[SeedResult]) -> None:
        folder, cell = self.cell_path(name), self.manifest.cells[name]
        about = {"env": cell.env, "steps": self.manifest.steps}
        header = {"format": layering.FORMAT, "version": layering.VERSION, "run": about}
        config = {**header, **cell.config, "packages": self.manifest.packages}
        write_atomically(folder / folders.CONFIG, tomli_w.dumps(config))
        for result in results:
            if result.controller is not None:  # a chunk that was cut short may have left one
                store_controller(result.controller, folder, result.seed)
        store_traces(folder, results)
        rows = [row for result in results for row in result.rows]
        document = {"format": CHUNK_FORMAT, "version": CHUNK_VERSION, "rows": rows}
        path = folder / CHUNKS / f"from-seed-{results[0].seed}.json"
        write_atomically(path, json.dumps(document, separators=(",", ":")) + "\n")
        self._rows[name] |= {result.seed: result.rows for result in results}

    def store_error(self, name: str, text: str) -> None:
        text = "\n".join(map(printable, text.split("\n")))
        write_atomically(self.cell_path(name) / ERROR, text)

    def forget_errors(self) -> None:
        for name in self.manifest.cells:
            (self.cell_path(name) / ERROR).unlink(missing_ok=True)

    def write_results(self) -> None:
        """Put `results.csv` together from the chunks, in an order that does not depend on them."""
        rows = []
        for name, cell in self.manifest.cells.items():
            labels: Row = {"env": cell.env, "agent": cell.agent}
            for key in self.manifest.grid_keys:
                labels[key] = value_text(cell.grid[key]) if key in cell.grid else None
                if isinstance(cell.grid.get(key), float):  # -1e-05 is a number, not a formula
                    labels[key] = cell.grid[key]
            rows += [{**labels, **row, "cell": name} for row in self.rows(name)]
        if rows:
            write_atomically(self.path / folders.RESULTS, to_csv(rows))


@contextlib.contextmanager
def claim(path: Path, manifest: Manifest, packages: Collection[str]) -> Iterator[SweepFolder]:
    """Lock a new folder, or one of the same sweep with the same versions of `packages`."""
    if not is_sweep_folder(path):
        folders.check_free(path)
        if os.path.lexists(path / CELLS):
            raise InputError(f"{path} holds {CELLS} but no {folders.CONFIG}; choose another folder")
    with folders.locked(path, "sweep"):
        if (path / folders.CONFIG).exists():
            stored = Manifest.read(path / folders.CONFIG)
            if reason := stored.difference(manifest, packages):
                raise InputError(f"{path} holds a different sweep: {reason}. Choose another folder")
            manifest = manifest.continuing(stored)
        folder = SweepFolder(path, manifest)
        remove_leftovers(path, f".{folders.RESULTS}.*.tmp", f"{CELLS}/**/.*.tmp")
        write_atomically(path / folders.CONFIG, manifest.to_toml())
        yield folder


def cells_of_earlier_release(path: Path) -> list[Cell]:
    """Those of the sweep in the folder, if an earlier release began it."""
    if not is_sweep_folder(path):
        return []
    stored = Manifest.read(path / folders.CONFIG)
    return [*stored.cells.values()] if stored.begun_with in CONTINUED else []
