"""The run folder: the resolved config, `results.csv` and the controllers."""

import contextlib
import os
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from phimdp_jax.config import layering, registry
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError

CONFIG, RESULTS, CURVE = "run.toml", "results.csv", "learning-curve.png"
CONTROLLERS, HISTORIES, TRACES = "controllers", "histories", "traces"


def controller_path(folder: Path, seed: int) -> Path:
    return folder / CONTROLLERS / f"seed-{seed}.json"


def history_path(folder: Path, seed: int) -> Path:
    return folder / HISTORIES / f"seed-{seed}.csv"


def check_free(out: str | os.PathLike[str]) -> Path:
    """Refuse a folder in which a run would overwrite something."""
    folder = Path(out)
    if os.path.exists(folder) and not os.path.isdir(folder):  # noqa: PTH110, PTH112 - never raise
        raise InputError(f"{folder} is a file, not a folder")
    for name in (RESULTS, CONTROLLERS, HISTORIES, TRACES, CURVE, CONFIG):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder} already holds results ({name}); choose another folder")
    return folder


def package_versions() -> dict[str, str]:
    """The versions of Python, the numerical libraries and every package that has plugins."""
    claims = (c for kind in registry.GROUPS for c in registry.entry_points(kind).values())
    plugins = {registry.package_of(e): e.dist for c in claims for e in c if e.dist}
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {
        "python": platform.python_version(),
        **{name: dist.version for name, dist in plugins.items()},
        **libraries,
    }


@contextlib.contextmanager
def claim(
    out: str | os.PathLike[str], config: layering.Config, run: Mapping[str, Any]
) -> Iterator[Path]:
    """Make the folder and store its config. Work that fails with no results gives it back."""
    folder = check_free(out)
    header = {"format": layering.FORMAT, "version": layering.VERSION}
    text = tomli_w.dumps({**header, "run": dict(run), **config, "packages": package_versions()})
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / CONFIG).touch(exist_ok=False)  # of two runs that race, only one gets here
        write_atomically(folder / CONFIG, text)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield folder
    except BaseException:
        if not (folder / CONTROLLERS).exists() and not (folder / RESULTS).exists():
            (folder / CONFIG).unlink(missing_ok=True)
        raise
