"""Progress on standard error. It says when the compiler is at work, and leaves that time out."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from phimdp_jax.execution import waiting

COMPILING = "compiling, which only a first run has to do"


class _WorkClock:
    """Stands still while any thread compiles, as that says nothing of the time that is left."""

    def __init__(self) -> None:
        self.compiling, self._lock = 0, threading.Lock()
        self._worked, self._read_at = 0.0, time.monotonic()

    def read(self, more_compiling: int = 0) -> float:
        with self._lock:
            now = time.monotonic()
            self._worked += 0 if self.compiling else now - self._read_at
            self._read_at, self.compiling = now, self.compiling + more_compiling
            return self._worked


@contextlib.contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields the function that advances it. Without a terminal, it prints a line for each tenth."""
    from rich import progress
    from rich.console import Console
    from rich.spinner import Spinner

    console, clock, has_said = Console(stderr=True), _WorkClock(), False
    bar = progress.Progress(
        progress.RenderableColumn(Spinner("dots")),  # by the real time, so that it keeps turning
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        speed_estimate_period=3600,  # with rich's 30 s, slow chunks would give no time left
        get_time=clock.read,
    )
    task = bar.add_task(description, total=total)

    def note_compiling(change: int) -> None:
        nonlocal has_said
        clock.read(change)
        if change > 0 and not has_said:
            has_said = True
            bar.update(task, description=f"{description}: {COMPILING}")
            if not console.is_terminal:
                console.out(f"{description}: {COMPILING}", highlight=False)

    def advance(amount: float) -> None:
        nonlocal has_said
        state = bar.tasks[0]
        tenths = int(10 * state.completed / total)
        bar.update(task, advance=amount, description=None if clock.compiling else description)
        has_said = bool(clock.compiling)
        if not console.is_terminal and int(10 * state.completed / total) > tenths:
            left = f", {state.time_remaining:.0f} s left" if state.time_remaining else ""
            console.out(f"{description}: {state.percentage:.0f}%{left}", highlight=False)

    waiting.listeners.append(note_compiling)
    try:
        with bar:
            yield advance
    finally:
        waiting.listeners.remove(note_compiling)
