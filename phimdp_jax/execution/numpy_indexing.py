"""XLA's gather and scatter in NumPy, where each indexed axis has a window of one cell."""

from typing import Any

import numpy as np


class Cells:
    """What one gather reads, or one scatter writes."""

    def __init__(self, axes: Any, sizes: Any, mode: Any, inputs: list[Any], rank: int) -> None:
        """`rank` is that of the result or the updates."""
        windows, _, indexed, batched, index_batched = axes
        rest = [axis for axis in range(len(sizes)) if axis not in (*indexed, *batched)]
        self._indexed_first, self._drops = (*indexed, *batched, *rest), mode.name == "FILL_OR_DROP"
        self._sizes = tuple(sizes[axis] for axis in rest)
        self._window = (..., *map(slice, self._sizes))
        self._last = np.array([inputs[0].shape[axis] - 1 for axis in indexed], inputs[1].dtype)
        grid = np.indices(inputs[1].shape[:-1], sparse=True) if batched else ()
        self._batch = [grid[axis] for axis in index_batched]
        self._windows_last = [*(axis for axis in range(rank) if axis not in windows), *windows]
        self._back = np.argsort(self._windows_last).tolist()

    def gather(self, shape: Any, filler: Any, x: Any, indices: Any) -> Any:
        view, index, inside = self._located(x, indices)
        found = view[index] if len(index) > 1 else view.take(index[0], 0)
        if inside is not None:
            found = np.where(inside.reshape(inside.shape + (1,) * len(self._sizes)), found, filler)
        found = found.reshape([shape[axis] for axis in self._windows_last])
        return found.astype(x.dtype, copy=False).transpose(self._back)

    def scatter(self, combine: Any, x: Any, indices: Any, updates: Any) -> Any:
        view, index, inside = self._located(x := np.array(x), indices)
        updates = updates.transpose(self._windows_last).reshape(indices.shape[:-1] + self._sizes)
        if inside is not None:
            index = tuple(np.broadcast_to(part, inside.shape)[inside] for part in index)
            updates = updates[inside]
        (np.ndarray.__setitem__ if combine is None else combine.at)(view, index, updates)
        return x

    def _located(self, x: Any, indices: Any) -> tuple[Any, tuple[Any, ...], Any]:
        """`x` with its indexed axes first, an index into those, and where that is in range."""
        clipped = np.minimum(np.maximum(indices, 0), self._last)
        index = (*(clipped[..., k] for k in range(len(self._last))), *self._batch)
        is_cut = self._drops and (clipped != indices).any()
        inside = (clipped == indices).all(-1) if is_cut else None
        return x.transpose(self._indexed_first)[self._window], index, inside


def cells_of(params: dict[str, Any], sizes: Any, inputs: list[Any], rank: int) -> Cells | None:
    axes = params["dimension_numbers"]
    is_simple = axes[2] and all(sizes[axis] == 1 for axis in axes[2])
    return Cells(axes, sizes, params["mode"], inputs, rank) if is_simple else None
