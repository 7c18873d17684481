"""The traces of each seed's last search, in a file per batch."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phimdp_jax.learning.results import SeedResult
from phimdp_jax.runs.folder import TRACES
from phimdp_jax.runs.stored import stored_document
from phimdp_jax.support.atomic import write_atomically

FORMAT, VERSION = "phimdp-traces", 1
MOST_POINTS = 200  # more than a figure can show


class Traces(NamedTuple):
    iterations: np.ndarray  # [I], from 1
    bits: np.ndarray  # [seeds, I]: the least cost so far; NaN where it was not finite
    swap_rates: np.ndarray  # [seeds, chains - 1]


def store_traces(folder: Path, results: Sequence[SeedResult]) -> None:
    """Store one batch's traces. Nothing is written for an agent that did not search."""
    results = [result for result in results if result.trace is not None]  # a race has none
    first = results[0].trace if results else None
    if first is None or not (first.bits.size or first.swap_rates.size):
        return
    length = len(first.bits)
    kept = np.linspace(0, length - 1, min(length, MOST_POINTS)).round().astype(int)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "seeds": [result.seed for result in results],
        "iterations": (kept + 1).tolist(),
        "bits": [_numbers(result.trace.bits[kept]) for result in results],
        "swap_rates": [_numbers(result.trace.swap_rates) for result in results],
    }
    path, *outdated = (folder / TRACES / f"from-seed-{result.seed}.json" for result in results)
    write_atomically(path, json.dumps(document, separators=(",", ":")) + "\n")
    for each in outdated:  # a run that goes on may have other batches than it had
        each.unlink(missing_ok=True)


def _numbers(values: np.ndarray) -> list[float | None]:
    """The shortest decimals that are the same float32. JSON has no infinity."""
    return [float(str(value)) if np.isfinite(value) else None for value in values]


def read_traces(folder: Path, seeds: Collection[int]) -> Traces | None:
    """The stored traces of these seeds, each once, or None if there are none."""
    bits: dict[int, np.ndarray] = {}
    swap_rates: dict[int, np.ndarray] = {}
    lengths = set()
    for path in sorted((folder / TRACES).glob("from-seed-*.json")):
        with stored_document(path, FORMAT, VERSION) as document:
            iterations, stored = np.array(document["iterations"], int), document["seeds"]
            costs = np.array(document["bits"], float).reshape(len(stored), len(iterations))
            rates = np.array(document["swap_rates"], float).reshape(len(stored), -1)
            lengths.add((costs.shape[1], rates.shape[1]))
            if len(lengths) > 1:
                raise ValueError("its traces have another length than those beside it")
            bits.update(zip(stored, costs, strict=True))
            swap_rates.update(zip(stored, rates, strict=True))
    found = sorted(bits.keys() & set(seeds))
    if not found:
        return None
    return Traces(iterations, *(np.array([by[s] for s in found]) for by in (bits, swap_rates)))
