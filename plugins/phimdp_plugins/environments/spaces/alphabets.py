"""Finite alphabets for flat observations: a grid of bins, or a table of the values seen."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax import Grid, InputError
from phimdp_plugins.environments.spaces.layout import MAX_OBSERVATIONS, Axis, Layout

OTHER = "other"
HAS_NAN = "the environment gave a missing reading (NaN, None or an absent key), which no bin holds"
NO_PROBE = "a grid needs env.edges where no random steps may probe it, as under guards"
MAX_AUTOMATIC_BINS = 8
SMALL_GRID = 4_096  # a larger one is a last resort. Stored controllers rely on this choice
USUAL_MAX_VALUES = 256
LEAST_REPEATS = 4  # of a value in the probe, on average, for a table to take the place of no grid
MAX_PROBED_NUMBERS = 50_000_000
_UNBOUNDED = 1e9  # libraries write the largest float32 for "no bound"
_LONGEST_LABEL = 12  # numbers


class NoGrid(InputError):
    """The observations are sound, but no grid can hold them."""


class Alphabet(NamedTuple):
    grid: Grid
    labels: tuple[str, ...]
    is_exact: bool  # different observations have different labels, as far as the probe saw


class Binning(NamedTuple):
    """The environment's settings of the same names."""

    bins: int | tuple[int, ...] | None
    edges: tuple[tuple[float, ...], ...] | None
    max_values: int
    probe_steps: int


def _bins(layout: Layout, edges: Sequence[np.ndarray | None]) -> Alphabet:
    """Every combination of a bin per axis. An axis with no `edges` keeps its whole numbers."""
    cuts, names = [], []
    for axis, given in zip(layout.axes, edges, strict=True):
        whole = range(int(axis.low), int(axis.high) + 1) if given is None else range(0)
        cuts.append(tuple(map(float, whole[1:] if given is None else given)))
        names.append(list(map(str, whole)) if given is None else _bin_names(given))
    labels = tuple(map(layout.label, itertools.product(*names)))
    return Alphabet(Grid(tuple(cuts)), labels, all(given is None for given in edges))


def _table(layout: Layout, values: np.ndarray) -> Alphabet:
    """The given values [V, D], and last a symbol for all others."""
    # The same sum can differ in its last bit from one compiled program to the next.
    is_float = np.array([axis.size is None for axis in layout.axes])
    tolerances = np.abs(values).max(0) * 1e-6 * is_float
    names = [f"value {index}" for index in range(len(values))]
    if len(layout.axes) <= _LONGEST_LABEL:
        rounded = [layout.label(row) for row in _value_names(values, tolerances)]
        names = rounded if len(set(rounded)) == len(rounded) else names
    grid = Grid((), tuple(map(tuple, values.tolist())), tuple(tolerances.tolist()))
    return Alphabet(grid, (*names, OTHER), True)


def choose_alphabet(layout: Layout, binning: Binning, probe: Callable[[], np.ndarray]) -> Alphabet:
    """The space itself if it is small, else the bins asked for, else what the probe suggests."""
    boxes = [index for index, axis in enumerate(layout.axes) if axis.in_box]
    counts = _requested_counts(binning, len(boxes))
    if counts is None and layout.size <= (binning.max_values if boxes else SMALL_GRID):
        return _bins(layout, [None] * len(layout.axes))
    others = math.prod(axis.size or 1 for axis in layout.axes if not axis.in_box)
    if counts is not None and others * math.prod(counts) > MAX_OBSERVATIONS:
        key = "env.bins" if binning.edges is None else "env.edges"
        raise InputError(f"{key}: this makes more than {MAX_OBSERVATIONS:,} observations")

    edges: list[np.ndarray | None] = [None] * len(layout.axes)
    if binning.edges is not None:
        for index, cut in zip(boxes, binning.edges, strict=True):
            edges[index] = _representable(layout.axes[index], np.array(cut, float))
        return _bins(layout, edges)

    seen = _checked_probe(layout, binning, probe)
    if counts is None:
        values = np.unique(seen + 0.0, axis=0)
        if len(values) <= binning.max_values and np.isfinite(values).all():
            return _table(layout, values)
        has_bins = boxes and others * 2 ** len(boxes) <= SMALL_GRID
        if layout.size <= (SMALL_GRID if has_bins else MAX_OBSERVATIONS):
            return _bins(layout, edges)
        repeats = len(values) < min(SMALL_GRID, len(seen) / LEAST_REPEATS)
        has_no_bins = boxes == 0 or others * 2 ** len(boxes) > MAX_OBSERVATIONS
        if has_no_bins and repeats and binning.max_values == USUAL_MAX_VALUES:
            return _table(layout, values[np.isfinite(values).all(1)])
        counts = _automatic_counts(len(boxes), others, binning.max_values, len(values))
    for index, count in zip(boxes, counts, strict=True):
        edges[index] = _bin_edges(layout.axes[index], count, seen[:, index])
    return _bins(layout, edges)


def _requested_counts(binning: Binning, boxes: int) -> list[int] | None:
    bins, edges = binning.bins, binning.edges
    if bins is not None and edges is not None:
        raise InputError("env.bins: give either this or env.edges")
    if edges is not None:
        if any(a >= b for cut in edges for a, b in itertools.pairwise(cut)):
            raise InputError("env.edges: each list should be in ascending order")
        key, counts = "env.edges", [len(cut) + 1 for cut in edges]
    elif bins is not None:
        key, counts = "env.bins", [bins] * boxes if isinstance(bins, int) else list(bins)
    else:
        return None
    if boxes == 0:
        raise InputError(f"{key}: the observation space has no Box to bin")
    if len(counts) != boxes:
        raise InputError(f"{key}: should have {boxes} items, one per Box number, not {len(counts)}")
    if min(counts) < 1:
        raise InputError(f"{key}: every count should be at least 1")
    return counts


def _checked_probe(layout: Layout, binning: Binning, probe: Callable[[], np.ndarray]) -> np.ndarray:
    if binning.probe_steps == 0:
        raise NoGrid(NO_PROBE)
    most = MAX_PROBED_NUMBERS // len(layout.axes)
    if binning.probe_steps > most:
        raise InputError(f"env.probe_steps: at most {most:,} for observations of this size")
    seen = probe()
    layout.check(np.fmin.reduce(seen))
    layout.check(np.fmax.reduce(seen))
    if np.isnan(seen).any():
        raise NoGrid(HAS_NAN)
    return seen


def _automatic_counts(boxes: int, others: int, max_values: int, distinct: int) -> list[int]:
    """The same count for each Box number: as many as `max_values` allows, and at least 2."""
    if boxes == 0 or others * 2**boxes > MAX_OBSERVATIONS:
        fixes = ["pick a few features with env.observation_keys or a wrapper (env.wrappers)"]
        fixes += ["set env.bins to a list with 1 for the numbers to ignore"] * (boxes > 0)
        fixes += [f"raise env.max_values to {distinct:,}"] * (distinct < SMALL_GRID)
        raise NoGrid(
            f"too many observations: random actions met {distinct:,} different ones, and the "
            f"space has no grid of at most {MAX_OBSERVATIONS:,} cells. Fix: {', or '.join(fixes)}"
        )
    fitting = (n for n in range(2, MAX_AUTOMATIC_BINS + 1) if others * n**boxes <= max_values)
    return [max(fitting, default=2)] * boxes


def _bin_edges(axis: Axis, count: int, seen: np.ndarray) -> np.ndarray:
    """Equal widths between bounds that hold; otherwise equal shares of what the probe saw."""
    shares = np.arange(1, count) / count
    if -_UNBOUNDED < axis.low <= seen.min() and seen.max() <= axis.high < _UNBOUNDED:
        width = axis.high - axis.low if axis.size is None else axis.size
        return _representable(axis, axis.low + shares * width)
    finite = np.nan_to_num(seen, posinf=_UNBOUNDED, neginf=-_UNBOUNDED)
    # An edge at the least value would leave the first bin empty, so the next value stands in.
    above = finite[finite > finite.min()]
    least = above.min() if len(above) else finite.min()
    return _representable(axis, np.maximum(np.quantile(finite, shares), least))


def _representable(axis: Axis, edges: np.ndarray) -> np.ndarray:
    """The distinct edges in the axis's own precision, so that an edge of 0.7 is at 0.7."""
    if axis.size is not None:
        return np.unique(np.ceil(edges))
    largest = float(np.finfo(axis.dtype).max)
    return np.unique(np.clip(edges, -largest, largest).astype(axis.dtype).astype(float))


def _bin_names(edges: np.ndarray) -> list[str]:
    if len(edges) == 0:
        return ["any"]
    for digits in range(4, 18):
        texts = [f"{edge + 0.0:.{digits}g}" for edge in edges]
        if len(set(texts)) == len(texts):
            break
    return [f"..{texts[0]}", *(f"{a}..{b}" for a, b in itertools.pairwise(texts)), f"{texts[-1]}.."]


def _value_names(values: np.ndarray, tolerance: np.ndarray) -> list[list[str]]:
    """Texts [V][D] that leave out the noise of float32: 0 and 0.2, not -1e-08 and 0.19999999."""
    cleaned = np.where(np.abs(values) <= tolerance, 0, values).tolist()
    return [[str(int(x)) if x.is_integer() else f"{x:.6g}" for x in row] for row in cleaned]
