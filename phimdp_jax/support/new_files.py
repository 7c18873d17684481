"""Writing to a path that a user has named, where nothing may be lost."""

import os

from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError


def write_new(path: str | os.PathLike[str], content: str | bytes, overwrite: bool = False) -> None:
    """Write a whole file. One that exists is replaced only with `overwrite`."""
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path} already exists")
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None
