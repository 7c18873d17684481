"""One seed's learning, part-way, as a file: NumPy's zip of arrays with a JSON header. No pickle.

It holds the history and the last fit. Whatever a solver has learned since follows from those.
"""

import io
import json
import os
import zipfile
import zlib
from typing import Any, NamedTuple

import jax
import numpy as np

from phimdp_jax.config import building, layering
from phimdp_jax.core.pytrees import PyTree, form_of
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Agent, FittingAgent
from phimdp_jax.learning.state import STEP_FIELDS
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.new_files import write_new

FORMAT, VERSION = "phimdp-learner", 1
HEADER, STEPS, FIT = "header", "steps/", "fit/"
MAX_BYTES = 4 * 2**30  # unpacked: twice the memory that a whole batch of seeds is allowed


class Snapshot(NamedTuple):
    config: dict[str, Any]  # the agent's, complete
    spec: Spec
    seed: int
    capacity: int  # the steps that the history had room for at first
    fitted_at: int  # the history's length at the last fit; 0 before the first
    observation: int | None  # what the next action follows; None between episodes
    first: bool  # whether that observation began an episode
    steps: dict[str, np.ndarray]  # the per-step fields of a `History`, each [length]
    fit: dict[str, np.ndarray]  # the leaves of the last `Fit`, by `named_leaves`


def named_leaves(tree: PyTree) -> dict[str, Any]:
    """A pytree's leaves by their paths, in the order of `jax.tree.leaves`."""
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


def filled(template: PyTree, arrays: dict[str, np.ndarray]) -> PyTree | None:
    """`template` with `arrays` as its leaves, or None if one is missing or has another form."""
    leaves = [arrays.get(name) for name in named_leaves(template)]
    found = jax.tree.unflatten(jax.tree.structure(template), leaves)
    return found if form_of(found) == form_of(template) else None


def saved_agent(snapshot: Snapshot, given: Agent | None) -> FittingAgent:
    """The agent that the snapshot's config builds, or else `given`, which has to match it."""
    try:
        agent = building.build_agent(snapshot.config) if given is None else given
    except InputError as error:
        raise InputError(f"its agent cannot be built, so pass it as `agent`: {error}") from None
    if not isinstance(agent, FittingAgent):
        raise InputError(f"{type(agent).__name__} is not a fitting agent")
    if given is not None:
        was, now = map(layering.flattened, (snapshot.config, building.as_config(given)))
        for key in sorted(was.keys() & now.keys()):  # a later release may have more settings
            if was[key] != now[key]:
                raise InputError(f"{key} was {was[key]}, and is {now[key]} in the given agent")
    return agent


def write_snapshot(snapshot: Snapshot, path: str | os.PathLike[str], overwrite: bool) -> None:
    header = {"format": FORMAT, "version": VERSION, **snapshot._asdict()}
    arrays: dict[str, Any] = {STEPS + name: array for name, array in header.pop("steps").items()}
    arrays |= {FIT + name: array for name, array in header.pop("fit").items()}
    arrays[HEADER] = np.frombuffer(json.dumps(header, default=vars).encode(), np.uint8)
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    write_new(path, content.getvalue(), overwrite)


def read_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    try:
        with open(path, "rb") as file:  # noqa: PTH123 - `path` may be text
            if not zipfile.is_zipfile(file):
                raise InputError("not a saved learner")
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                return _checked(_unpacked(archive))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, MemoryError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error})") from None
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error})") from None


def _unpacked(archive: Any) -> Snapshot:
    if sum(entry.file_size for entry in archive.zip.infolist()) > MAX_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
    header = json.loads(archive[HEADER].tobytes()) if HEADER in archive else {}
    if header.get("format") != FORMAT:
        raise InputError("not a saved learner")
    if header["version"] != VERSION:
        raise InputError(f"version {header['version']!r}; this release reads {VERSION}")
    header["spec"] = Spec(**header["spec"])
    names = (*STEP_FIELDS, "masks") if header["spec"].masked else STEP_FIELDS
    header["steps"] = {name: archive[STEPS + name] for name in names}
    header["fit"] = {k.removeprefix(FIT): archive[k] for k in archive if k.startswith(FIT)}
    return Snapshot(*(header[field] for field in Snapshot._fields))


def _checked(snapshot: Snapshot) -> Snapshot:
    if not isinstance(snapshot.config, dict):
        raise ValueError("its config is not a table")
    spec, steps = snapshot.spec, snapshot.steps
    length = len(steps["actions"])
    limits.check_range("the number of steps", length, 0, limits.MAX_STEPS)
    limits.check_range("the seed", snapshot.seed, 0, 2**64 - 1)
    limits.check_range("the capacity", snapshot.capacity, 1, limits.MAX_STEPS)
    limits.check_range("the last fit's step", snapshot.fitted_at, 0, length)
    if snapshot.observation is not None:
        limits.check_range("the observation", snapshot.observation, 0, spec.num_observations - 1)
    ends = dict.fromkeys(("observations", "next_observations"), spec.num_observations)
    ends |= {"actions": spec.num_actions, "terminated": 2, "first": 2}
    for name, column in steps.items():
        valid = (column >= 0) & (column < ends[name]) if name in ends else np.isfinite(column)
        shape = (length, spec.num_actions) if name == "masks" else (length,)
        if column.shape != shape or not valid.all():
            raise ValueError(f"its {name} are not {length:,} values in range")
    return snapshot
