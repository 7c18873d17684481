"""The run folder: the resolved config, `results.csv` and the controllers."""

import contextlib
import os
import platform
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from phimdp_jax.config import layering, registry
from phimdp_jax.support.atomic import remove_leftovers, write_atomically
from phimdp_jax.support.errors import InputError

CONFIG, RESULTS, CURVE = "run.toml", "results.csv", "learning-curve.png"
CONTROLLERS, HISTORIES, TRACES = "controllers", "histories", "traces"
LEARNERS, EARLY = "learners", "early.csv"
LOCK = ".lock"
WORTH, WORTH_FORMAT, WORTH_VERSION = "worth.json", "phimdp-worth", 1  # only `fit` writes it


def controller_path(folder: Path, seed: int) -> Path:
    return folder / CONTROLLERS / f"seed-{seed}.json"


def history_path(folder: Path, seed: int) -> Path:
    return folder / HISTORIES / f"seed-{seed}.csv"


def learner_path(folder: Path, seed: int) -> Path:
    return folder / LEARNERS / f"seed-{seed}.npz"


def check_free(out: str | os.PathLike[str]) -> Path:
    """Refuse a folder in which a run would overwrite something."""
    folder = Path(out)
    if os.path.exists(folder) and not os.path.isdir(folder):  # noqa: PTH110, PTH112 - never raise
        raise InputError(f"{folder} is a file, not a folder")
    for name in (RESULTS, CONTROLLERS, HISTORIES, TRACES, LEARNERS, EARLY, CURVE, WORTH, CONFIG):
        if os.path.lexists(folder / name):
            is_whole = any(os.path.lexists(folder / last) for last in (CURVE, WORTH))
            hint = "" if is_whole else ". If a run was cut short there, repeat it with --resume"
            raise InputError(
                f"{folder} already holds results ({name}); choose another folder{hint}"
            )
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
    out: str | os.PathLike[str],
    config: layering.Config,
    run: Mapping[str, Any],
    modules: Iterable[str] = (),
    resume: bool = False,
) -> Iterator[Path]:
    """Lock the folder and store its config. Work that fails with no results gives it back.

    `modules` are those of the environment. To `resume`, the folder may hold the same run, or
    the same with fewer steps.
    """
    folder = Path(out)
    own = {name: metadata.version(name) for name in registry.packages_providing(modules)}
    header = {"format": layering.FORMAT, "version": layering.VERSION}
    text = tomli_w.dumps(
        {**header, "run": dict(run), **config, "packages": package_versions() | own}
    )

    def check() -> None:
        if resume and os.path.isfile(folder / CONFIG):  # noqa: PTH113 - never raises
            _check_same(folder, tomllib.loads(text))
        else:
            check_free(folder)

    check()
    with locked(folder, "run"):
        check()  # of two runs that race, the second finds the first's config
        try:
            if resume:
                remove_leftovers(folder, ".*.*.tmp", "*/.*.*.tmp")
            write_atomically(folder / CONFIG, text)
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None
        try:
            yield folder
        except BaseException:
            if not (folder / CONTROLLERS).exists() and not (folder / RESULTS).exists():
                (folder / CONFIG).unlink(missing_ok=True)
            raise


@contextlib.contextmanager
def locked(folder: Path, user: str) -> Iterator[None]:
    """Make the folder, and keep other processes out. The system unlocks it if this one dies."""
    import filelock

    lock = filelock.FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another {user}") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / LOCK).unlink()
        lock.release()


def _check_same(folder: Path, wanted: layering.Config) -> None:
    was, now = layering.flattened(layering.read_toml(folder / CONFIG)), layering.flattened(wanted)
    if (steps := was.get("run.steps", "")).isdecimal() and int(steps) < int(now["run.steps"]):
        for table in (was, now):
            table.update({"run.steps": "", "run.checkpoints": ""})
    for key in [*now, *was]:
        # A package that only one of them has is a plugin that this run does not use.
        if was.get(key) != now.get(key) and (key in was.keys() & now or "packages." not in key):
            old, new = (table.get(key, "not set") for table in (was, now))
            raise InputError(f"{folder} holds a different run: {key} was {old}, and is now {new}")
