"""Process-wide settings that suit a command, but that a library must not make."""

import contextlib
import functools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from phimdp_jax.support.escaping import printable

WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=10000000"
"""Compiles a loop as one function if a turn touches under 10 MB; XLA's default is 1 kB.

Any other loop pays a dispatch per operation. XLA takes this option from the environment only.
"""


def configure_jax() -> None:
    """Give each core a device, and keep compiled code between runs. Users' own settings stand."""
    flags = os.environ.get("XLA_FLAGS", "")
    names_a_file = flags.strip()[:1] not in ("", "-")
    if not names_a_file and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {WHOLE_LOOPS}".strip()
    import jax

    from phimdp_jax.learning import programs
    from phimdp_jax.learning.seeds import usable_cores

    chosen = "xla_force_host_platform_device_count" in flags
    if not chosen and "JAX_NUM_CPU_DEVICES" not in os.environ:
        with contextlib.suppress(RuntimeError):  # a plugin has already started JAX
            jax.config.update("jax_num_cpu_devices", usable_cores())
    if "JAX_TRACEBACK_IN_LOCATIONS_LIMIT" not in os.environ:  # only profilers read these
        jax.config.update("jax_traceback_in_locations_limit", 0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        writable = _is_writable(folder)
        # Nothing takes for ever to compile, so a folder that is read-only is only read.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0 if writable else 1e9)
    cache = jax.config.values["jax_compilation_cache_dir"]
    if cache and jax.config.values["jax_enable_compilation_cache"]:
        programs.keep_in(None if "://" in cache else Path(cache, "programs"))
    with contextlib.suppress(ImportError, AttributeError):  # JAX may move its private functions
        _replace_damaged_cache_entries()


@functools.cache
def _replace_damaged_cache_entries() -> None:
    """Have JAX delete an entry that it cannot read, such as one cut short by a kill or a full disk.

    It never overwrites an entry, so it would otherwise warn and compile again on every run.
    """
    import jax
    from jax._src import compilation_cache

    read = compilation_cache.get_executable_and_time

    def read_or_delete(cache_key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return read(cache_key, *arguments, **options)
        except Exception:
            with contextlib.suppress(OSError):  # what cannot be deleted is left to JAX's warning
                Path(jax.config.values["jax_compilation_cache_dir"], f"{cache_key}-cache").unlink()
                return None, None  # as for an entry that is absent
            raise

    compilation_cache.get_executable_and_time = read_or_delete


def _cache_folder() -> Path | None:
    import platformdirs

    folder = platformdirs.user_cache_path("phimdp-jax") / "compiled"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.R_OK | os.X_OK) else None


def _is_writable(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def print_with_notes(message: str, error: BaseException) -> None:
    for line in (message, *getattr(error, "__notes__", ())):
        print(printable(line), file=sys.stderr)


@contextlib.contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show progress and the time left on standard error; yields the function that advances it."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        speed_estimate_period=3600,  # with rich's 30 s, slow chunks would give no time left
    ) as bar:
        task = bar.add_task(description, total=total)

        def advance(amount: float) -> None:
            state = bar.tasks[0]
            tenths = int(10 * state.completed / total)
            bar.advance(task, amount)
            if not console.is_terminal and int(10 * state.completed / total) > tenths:
                left = f", {state.time_remaining:.0f} s left" if state.time_remaining else ""
                console.out(f"{description}: {state.percentage:.0f}%{left}", highlight=False)

        yield advance
