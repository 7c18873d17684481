"""The few stock plugins that the framework relies on. It may not import them."""

import functools
from importlib import metadata
from typing import Any


@functools.cache
def own_plugin(name: str, group: str = "phimdp_jax.internal") -> Any:
    return metadata.distribution("phimdp-jax").entry_points.select(group=group)[name].load()
