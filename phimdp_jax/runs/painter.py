"""Draws a run's learning curve in a second process, which imports matplotlib while the run starts.

That import would otherwise be an eighth of a short run. The request goes in on standard input, as
JSON, and the PNG comes back on standard output.
"""

import contextlib
import gc
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

from phimdp_jax.runs.curves import curves_png
from phimdp_jax.runs.statistics import Checkpoint


@contextlib.contextmanager
def painter() -> Iterator[Callable[..., bytes]]:
    """Yields a stand-in for `curves_png` that can be called once."""
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    # -P keeps the working folder off the import path.
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], **pipes) as process:

        def draw(*request: Any) -> bytes:
            image, _ = process.communicate(json.dumps(request).encode() + b"\n")
            return image if process.returncode == 0 else curves_png(*request)

        try:
            yield draw
        finally:
            process.kill()


def _serve() -> None:
    curves_png({"warm-up": [Checkpoint(1, 1, 0, 0, 0, 0, 0, 1)]}, "", "gain", None)
    curves, *details = json.loads(sys.stdin.readline())  # workers keep the pipe open
    curves = {label: [Checkpoint(*point) for point in points] for label, points in curves.items()}
    sys.stdout.buffer.write(curves_png(curves, *details))
    sys.stdout.flush()


if __name__ == "__main__":
    gc.disable()  # it lives briefly
    _serve()
    os._exit(0)  # tidying up would only keep the run waiting
