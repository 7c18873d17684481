"""Where a worker is in its work. It lies in a mapped file, so that it outlasts a sudden death."""

import contextlib
import ctypes
import mmap
import tempfile
from pathlib import Path


class Place(ctypes.Structure):
    _fields_ = (("task", ctypes.c_char * 200), ("step", ctypes.c_int64))


here = Place()
"""This process's own."""


class Record:
    """The run's view of a worker's place."""

    def __init__(self) -> None:
        self._file = tempfile.NamedTemporaryFile(buffering=0, delete=False)  # noqa: SIM115
        self._file.write(bytes(Place()))
        self.path = Path(self._file.name)

    def described(self) -> str:
        self._file.seek(0)
        place = Place.from_buffer_copy(self._file.read())
        return f" in {place.task.decode()}, at step {place.step:,}" if place.task else ""

    def close(self) -> None:
        self._file.close()
        with contextlib.suppress(OSError):
            self.path.unlink()


def keep_in(path: Path) -> None:
    """In a worker, with the path of its `Record`."""
    global here
    with path.open("r+b") as file:
        here = Place.from_buffer(mmap.mmap(file.fileno(), 0))
    with contextlib.suppress(OSError):  # so that a killed run leaves nothing; Windows refuses
        path.unlink()
