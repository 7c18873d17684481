"""A chunk of seeds, as plain data that any process can run.

JAX is imported only to run one: a dask scheduler imports this module just to pass chunks on.
"""

import dataclasses
import functools
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phimdp_jax.config import layering
from phimdp_jax.learning.results import SeedResult

if TYPE_CHECKING:
    from phimdp_jax.interfaces.environment import Environment


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What `phimdp run` would be told."""

    env: str
    preset: str
    settings: dict[str, Any]
    source: bytes | None = dataclasses.field(repr=False)  # a .pomdp file: workers cannot open it
    checkpoints: list[int] | None = None


@dataclasses.dataclass(frozen=True)
class Chunk:
    cell: str  # its name
    recipe: Recipe
    seeds: list[int]
    steps: int
    room: int  # a short chunk is padded to this, so that it needs no compilation of its own


Outcome = tuple[Chunk, list[SeedResult] | BaseException]


def run_chunk(
    chunk: Chunk, progress: Callable[[float], None] = lambda steps: None
) -> list[SeedResult]:
    from phimdp_jax.config.building import build_agent
    from phimdp_jax.learning.seeds import run_batch

    recipe = chunk.recipe
    tables = layering.resolve(recipe.preset, settings=recipe.settings)
    env = _environment(recipe.env, json.dumps(tables.get("env", {}), sort_keys=True), recipe.source)
    agent = build_agent(tables)
    options = {"room": chunk.room, "report_at": recipe.checkpoints, "progress": progress}
    return run_batch(env, agent, chunk.seeds, chunk.steps, **options)


@functools.lru_cache(maxsize=4)
def _environment(env: str, fields: str, source: bytes | None) -> "Environment":
    """Kept between chunks, because compiled code belongs to an environment."""
    from phimdp_jax.config.building import build_environment

    if source is None:
        return build_environment(env, json.loads(fields))
    with tempfile.TemporaryDirectory(prefix="phimdp-") as folder:
        path = Path(folder) / "model.pomdp"
        path.write_bytes(source)
        environment = build_environment(path, json.loads(fields))
        _ = environment.spec  # reads the file, once and for all
    return environment
