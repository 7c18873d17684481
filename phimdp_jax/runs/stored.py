"""Reading back what a run or a sweep has stored, which may have been damaged since."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from phimdp_jax.config.layering import read_toml
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.text import read_text


@contextlib.contextmanager
def stored_document(path: Path, name: str, version: int, advice: str = "") -> Iterator[Any]:
    """A JSON or TOML file of this format. Whatever the block cannot find in it is its fault."""
    try:
        document = read_toml(path) if path.suffix == ".toml" else json.loads(read_text(path))
        if document.get("format") != name:
            raise InputError(f'{path}: "format" should be "{name}"')
        if document["version"] != version:
            found = document["version"]
            raise InputError(f"{path}: version {found!r}; this release reads {version}")
        yield document
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}){advice}") from None
