"""The optional libraries that read binary formats, and their errors."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

from phimdp_jax.support.errors import InputError


@contextlib.contextmanager
def reading(kind: str) -> Iterator[None]:
    """Libraries report a damaged file with errors of many types."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a whole {kind}: {str(error)[:200]}") from None


def library(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"reading it needs the {extra} extra: in a clone, pip install '.[{extra}]'"
        ) from None
