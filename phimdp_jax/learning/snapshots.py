"""One seed's learning, part-way, as a file: NumPy's zip of arrays with a JSON header. No pickle.

It holds the history and the last fit. Whatever a solver has learned since follows from those.
No list of checks could vouch for all that an agent keeps, so checksums show any later edit.
"""

import contextlib
import dataclasses
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from phimdp_jax.config import building, layering
from phimdp_jax.controllers import senses_file
from phimdp_jax.core.pytrees import PyTree, form_of
from phimdp_jax.core.spec import Output, Spec
from phimdp_jax.interfaces.agent import Agent, Fitter
from phimdp_jax.learning.state import STEP_FIELDS
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.new_files import write_new

FORMAT = "phimdp-learner"
PLAIN, RACE = 1, 3  # the versions that are written; 2 is a race that had no shared seeds
HEADER, STEPS, FIT = "header", "steps/", "fit/"
UNASKED, AT_RANDOM, FROM_LOG = "unasked", "at random", "from a log"
"""How a learner began: it has chosen no action yet, it did so at random, or it had logged steps."""
MAX_BYTES = 4 * 2**30  # unpacked: twice the memory that a whole batch of seeds is allowed


class Progress(NamedTuple):
    """Of an agent on indices."""

    fitted_at: int  # the history's length at the last fit; 0 before the first
    observation: int | None  # what the next action follows; None between episodes
    first: bool  # whether that observation began an episode
    steps: dict[str, np.ndarray]  # the per-step fields of a `History`, each [length]
    fit: dict[str, np.ndarray]  # the leaves of the last `Fit`, by `named_leaves`
    opening: str = AT_RANDOM


class RaceProgress(NamedTuple):
    """Of a seed whose controllers race."""

    plain: dict[str, Any]  # for JSON
    arrays: dict[str, np.ndarray]
    agents: dict[str, Progress]


class Snapshot(NamedTuple):
    config: dict[str, Any]  # the agent's, complete
    spec: Spec
    seed: int
    capacity: int  # the steps that the history had room for at first
    progress: Progress | RaceProgress
    checksums: dict[str, int] | None = None  # those of its file; up to 0.3.0, files had none


def named_leaves(tree: PyTree) -> dict[str, Any]:
    """A pytree's leaves by their paths, in the order of `jax.tree.leaves`."""
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


def filled(template: PyTree, arrays: dict[str, np.ndarray]) -> PyTree | None:
    """`template` with `arrays` as its leaves, or None if one is missing or has another form."""
    leaves = [arrays.get(name) for name in named_leaves(template)]
    found = jax.tree.unflatten(jax.tree.structure(template), leaves)
    return found if form_of(found) == form_of(template) else None


def saved_agent(snapshot: Snapshot, given: Agent | None) -> Fitter:
    """The agent that the snapshot's config builds, or else `given`, which has to match it."""
    try:
        agent = building.build_agent(snapshot.config) if given is None else given
    except InputError as error:
        raise InputError(f"its agent cannot be built, so pass it as `agent`: {error}") from None
    if not isinstance(agent, Fitter):
        raise InputError(f"{type(agent).__name__} is not a fitting agent")
    if given is not None:
        was, now = map(layering.flattened, (snapshot.config, building.as_config(given)))
        for key in sorted(was.keys() & now.keys()):  # a later release may have more settings
            if was[key] != now[key]:
                raise InputError(f"{key} was {was[key]}, and is {now[key]} in the given agent")
    return dataclasses.replace(agent, rules=snapshot.config["agent"].get("rules"))


def write_snapshot(snapshot: Snapshot, path: str | os.PathLike[str], overwrite: bool) -> None:
    write_new(path, snapshot_bytes(snapshot), overwrite)


def snapshot_bytes(snapshot: Snapshot) -> bytes:
    header: dict[str, Any] = {"format": FORMAT, "version": PLAIN, **snapshot._asdict()}
    header["spec"] = {
        k: v for k, v in vars(snapshot.spec).items() if k not in ("sensors", "outputs")
    }
    if snapshot.spec.discount is None:  # so that earlier releases can read the file
        del header["spec"]["discount"]
    if (sensors := snapshot.spec.sensors) is not None:
        header["sensors"] = senses_file.to_document(sensors, None)
        header["sensors"] |= {"is_fixed": sensors.is_fixed, "is_exact": sensors.is_exact}
    arrays: dict[str, Any] = {}
    if isinstance(progress := header.pop("progress"), Progress):
        header |= _packed(progress, "", arrays)
    else:
        agents = {name: _packed(each, f"{name}/", arrays) for name, each in progress.agents.items()}
        header |= {"version": RACE, "sensing": progress.plain, "agents": agents}
        header["outputs"] = snapshot.spec.outputs
        arrays |= {STEPS + name: array for name, array in progress.arrays.items()}
    header["checksums"] = _checksums(header, arrays)
    arrays[HEADER] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    content = io.BytesIO()
    # As `np.savez_compressed`, at the quickest level: a run saves every one of its seeds.
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)
    return content.getvalue()


def _packed(progress: Progress, folder: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Add its arrays to `arrays`, and return the rest."""
    plain = progress._asdict()
    for part in (STEPS, FIT):
        arrays |= {folder + part + name: array for name, array in plain.pop(part[:-1]).items()}
    return plain


def _checksums(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, int]:
    """Of the header, the steps and the fits. They do not depend on how the archive is packed."""
    as_read = json.loads(json.dumps(header | {"checksums": None}))
    sums = {HEADER: zlib.crc32(json.dumps(as_read, sort_keys=True).encode()), "steps": 0, "fit": 0}
    for name in sorted(arrays):
        array, part = np.asarray(arrays[name]), "fit" if FIT in name else "steps"
        form = f"{name} {array.dtype.str} {array.shape}"
        sums[part] = zlib.crc32(array.tobytes(), zlib.crc32(form.encode(), sums[part]))
    return sums


@contextlib.contextmanager
def blamed_on(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Warning:  # the caller has asked for it to be raised
        raise
    except Exception as error:  # zipfile, NumPy and JAX each refuse damage in many ways
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error})") from error


def read_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    with open(path, "rb") as file:  # noqa: PTH123 - `path` may be text
        if not zipfile.is_zipfile(file):
            raise InputError("not a saved learner")
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            return _unpacked(archive)


def _unpacked(archive: Any) -> Snapshot:
    if sum(entry.file_size for entry in archive.zip.infolist()) > MAX_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
    header = json.loads(archive[HEADER].tobytes()) if HEADER in archive else {}
    if header.get("format") != FORMAT:
        raise InputError("not a saved learner")
    if header["version"] not in range(PLAIN, RACE + 1):
        raise InputError(f"version {header['version']!r}; this release reads {PLAIN} to {RACE}")
    if not isinstance(header["config"], dict):
        raise ValueError("its config is not a table")
    arrays = {name: archive[name] for name in archive if name != HEADER}
    saved_sums, sums = header.setdefault("checksums", None), _checksums(header, arrays)
    edited = [part for part in sums if saved_sums is not None and saved_sums[part] != sums[part]]

    def under(folder: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(folder): v for k, v in arrays.items() if k.startswith(folder)}

    def progress(plain: Any, folder: str) -> Progress:
        about = (plain["fitted_at"], plain["observation"], plain["first"])
        opening = plain.get("opening", AT_RANDOM)
        fit = {} if "fit" in edited else under(folder + FIT)  # it can be made again
        return Progress(*about, under(folder + STEPS), fit, opening)

    if header["version"] == PLAIN:
        header["progress"] = progress(header, "")
    else:
        agents = {name: progress(each, f"{name}/") for name, each in header["agents"].items()}
        header["progress"] = RaceProgress(header["sensing"], under(STEPS), agents)
    flags: Any = {name: bool(header["spec"].get(name)) for name in ("episodic", "logged", "masked")}
    flags["outputs"] = tuple(Output(*output) for output in header.get("outputs", ()))
    header["spec"] = spec = Spec(**header["spec"] | flags)
    if any(len({*map(type, labels)}) > 1 for labels in (spec.actions, spec.observations)):
        raise ValueError("some of its labels are not text")
    if header["version"] == PLAIN:
        check_progress(spec, header["progress"])
    if stored := header.get("sensors"):
        sensors: Any = senses_file.from_document(stored, 0, spec.num_observations)[0]
        flags = {name: bool(stored[name]) for name in ("is_fixed", "is_exact")}
        header["spec"] = dataclasses.replace(spec, sensors=dataclasses.replace(sensors, **flags))
    if edited and edited[0] != "fit":
        raise InputError(f"it has been edited or damaged: the checksum of its {edited[0]} is wrong")
    return Snapshot(*(header[field] for field in Snapshot._fields))


def check_progress(spec: Spec, progress: Progress) -> None:
    steps = progress.steps
    length = len(steps["actions"])
    limits.check_range("the number of steps", length, 0, limits.MAX_STEPS)
    limits.check_range("the last fit's step", progress.fitted_at, 0, length)
    if progress.observation is not None:
        limits.check_range("the observation", progress.observation, 0, spec.num_observations - 1)
    ends = dict.fromkeys(("observations", "next_observations"), spec.num_observations)
    ends |= {"actions": spec.num_actions, "terminated": 2, "first": 2}
    for name in {*STEP_FIELDS, *["masks"] * spec.masked, *steps}:
        column = steps[name]
        valid = (column >= 0) & (column < ends[name]) if name in ends else np.isfinite(column)
        shape = (length, spec.num_actions) if name == "masks" else (length,)
        if column.shape != shape or not valid.all():
            raise ValueError(f"its {name} are not {length:,} values in range")
