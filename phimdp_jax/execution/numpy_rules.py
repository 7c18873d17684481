"""JAX's primitives in NumPy. Compiling one takes a millisecond, and running it here a few µs."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from phimdp_jax.execution import numpy_random
from phimdp_jax.execution.numpy_indexing import cells_of

SMALL = 4_096  # cells, up to which copying is quicker than making a view
BY_CELL = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs,
    "max": np.maximum, "min": np.minimum, "rem": np.fmod, "sign": np.sign, "sqrt": np.sqrt,
    "exp": np.exp, "log": np.log, "log2": np.log2, "log1p": np.log1p, "sin": np.sin,
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal, "gt": np.greater,
    "ge": np.greater_equal, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
    "not": np.invert, "is_finite": np.isfinite,
}  # fmt: skip
GIVE_LISTS = ("sort", "top_k", "unstack")
SHIFTS = {"u": "shift_right_logical", "i": "shift_right_arithmetic"}  # what NumPy does, by kind
COMBINING = BY_CELL | {"sum": np.add, "prod": np.multiply}  # in reduce_sum, cummax, scatter-add


def rule_for(name: str, params: dict[str, Any], inputs: list[Any], output: Any) -> Any:
    """The NumPy function for an equation, or None. `inputs` and `output` have shapes and dtypes."""
    shape, dtype, first = output.shape, output.dtype, (inputs or [output])[0]
    bind, is_float = functools.partial, dtype.kind == "f"
    if any(array.dtype.kind not in "biuf" for array in (*inputs, output)):  # such as bfloat16
        return None
    match name.replace("reduce_", "reduce-").replace("cum", "cum-").split("-"):
        case ["rem"] if not is_float:
            return _remainder_whole
        case [name] if name in BY_CELL and not params.get("out_dtype"):
            return BY_CELL[name]
        case ["div"]:
            return np.divide if is_float else _divide_whole
        case ["pow"] if is_float:
            return bind(np.power, dtype=dtype)
        case ["integer_pow"]:
            return bind(_with, np.power, dtype.type(params["y"]))
        case [name] if name == SHIFTS.get(dtype.kind):
            return np.right_shift
        case ["clamp"]:
            return _clamp
        case ["select_n"] if first.dtype == bool:
            return _select
        case ["convert_element_type"]:
            return bind(_saturate if first.dtype.kind + dtype.kind == "fi" else _convert, dtype)
        case ["bitcast_convert_type"] if first.shape == shape:
            return bind(_view, dtype, shape)
        case ["reshape" | "squeeze" | "broadcast_in_dim"] if first.size == output.size:
            return None if name == "reshape" and params["dimensions"] else bind(_reshape, shape)
        case ["broadcast_in_dim"]:
            given = dict(zip(params["broadcast_dimensions"], first.shape, strict=True))
            return bind(_broadcast, [given.get(axis, 1) for axis in range(len(shape))], shape)
        case ["iota"]:
            return bind(_iota, shape, dtype, params["dimension"])
        case ["transpose"]:
            return bind(np.transpose, axes=params["permutation"])
        case ["slice"]:
            strides = params["strides"] or [1] * len(shape)
            ranges = map(slice, params["start_indices"], params["limit_indices"], strides)
            return bind(_slice, tuple(ranges))
        case ["concatenate"]:
            return bind(_join, np.concatenate, params["dimension"])
        case ["stack"]:
            return bind(_join, np.stack, params["axis"])
        case ["unstack"]:
            return bind(np.moveaxis, source=params["axis"], destination=0)
        case ["pad"] if all(min(p) >= 0 == p[2] for p in params["padding_config"]):
            pads = zip(params["padding_config"], first.shape, strict=True)
            return bind(_pad, shape, tuple(slice(low, low + n) for (low, _, _), n in pads))
        case ["dynamic_slice"]:
            return bind(_dynamic_slice, shape)
        case ["dynamic_update_slice"]:
            return _dynamic_update_slice
        case ["reduce", "sum"] if is_float:
            return bind(_sum, params["axes"])
        case ["reduce", how] if how in COMBINING:
            return bind(COMBINING[how].reduce, axis=params["axes"], dtype=dtype)
        case ["cum", how] if how in COMBINING and not params["reverse"]:
            return bind(COMBINING[how].accumulate, axis=params["axis"], dtype=dtype)
        case ["argmax" | "argmin"]:
            return bind(_arg, name, params["axes"][0], dtype)
        case ["sort"] if params["num_keys"] == 1:
            return bind(_sort, params["dimension"])
        case ["top_k"] if len(shape) == 1 and is_float:
            return bind(_top_k, params["k"])
        case ["dot_general"] if is_float and first.dtype == inputs[1].dtype == dtype:
            return bind(_dot, params["dimension_numbers"], shape)
        case ["gather"]:
            cells = cells_of(params, params["slice_sizes"], inputs, len(shape))
            return cells and bind(cells.gather, shape, params["fill_value"])
        case ["scatter", *how] if how or not params["update_jaxpr"]:
            axes = params["dimension_numbers"]
            windows = (inputs[2].shape[axis] for axis in axes[0])
            sizes = [1 if a in axes[1] + axes[3] else next(windows) for a in range(len(shape))]
            cells = cells_of(params, sizes, inputs, inputs[2].ndim)
            return cells and bind(cells.scatter, COMBINING[how[0]] if how else None)
        case ["random_split" | "random_bits"] if not first.shape and dtype.itemsize >= 4:
            is_known = params.get("bit_width", 32) == 32 and params.get("num_streams", 1) == 1
            draw = bind(numpy_random.split_or_bits, shape, name == "random_bits")
            return draw if is_known else None
        case ["random_seed"] if not shape and first.dtype.itemsize == 4:
            return numpy_random.seed
        case ["random_fold_in"] if not shape:
            return numpy_random.fold_in
    return None


def _with(function: Callable[..., Any], second: Any, first: Any) -> Any:
    return function(first, second)


def _divide_whole(top: Any, bottom: Any) -> Any:
    """Toward zero. In XLA, all the bits of a quotient by 0 are set."""
    return np.where(bottom == 0, ~(top * 0), (top - np.fmod(top, bottom)) // bottom)


def _remainder_whole(top: Any, bottom: Any) -> Any:
    return np.where(bottom == 0, top, np.fmod(top, bottom))


def _sum(axes: Any, x: Any) -> Any:
    """Across rows NumPy adds one by one, which in single precision soon drifts."""
    return np.add.reduce(x, axes, np.float64).astype(x.dtype)


def _clamp(low: Any, x: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def _select(which: Any, no: Any, yes: Any) -> Any:
    return np.where(which, yes, no) if which.ndim else yes if which else no


def _convert(dtype: Any, x: Any) -> Any:
    return x.astype(dtype)


def _saturate(dtype: Any, x: Any) -> Any:
    limits = np.iinfo(dtype)
    if not limits.min < x.min(initial=0) <= x.max(initial=0) < limits.max:
        x = np.clip(np.nan_to_num(np.float64(x)), limits.min, limits.max)
    return x.astype(dtype)


def _view(dtype: Any, shape: Any, x: Any) -> Any:
    return np.ascontiguousarray(x).view(dtype).reshape(shape)


def _reshape(shape: Any, x: Any) -> Any:
    return x.reshape(shape)


def _broadcast(aligned: Any, shape: Any, x: Any) -> Any:
    if math.prod(shape) > SMALL:
        return np.broadcast_to(x.reshape(aligned), shape)
    return np.full(shape, x.reshape(aligned), x.dtype)


def _iota(shape: Any, dtype: Any, axis: int) -> Any:
    return np.broadcast_to(np.indices(shape, dtype, sparse=True)[axis], shape)


def _slice(ranges: Any, x: Any) -> Any:
    return x[ranges]


def _join(function: Callable[..., Any], axis: int, *parts: Any) -> Any:
    return function(parts, axis)


def _pad(shape: Any, ranges: Any, x: Any, filler: Any) -> Any:
    padded = np.full(shape, filler)
    padded[ranges] = x
    return padded


def _window(x: Any, sizes: Any, starts: Any) -> tuple[slice, ...]:
    room = zip(starts, x.shape, sizes, strict=True)
    lows = [min(max(int(start), 0), length - size) for start, length, size in room]
    return tuple(slice(low, low + size) for low, size in zip(lows, sizes, strict=True))


def _dynamic_slice(sizes: Any, x: Any, *starts: Any) -> Any:
    return x[_window(x, sizes, starts)]


def _dynamic_update_slice(x: Any, update: Any, *starts: Any) -> Any:
    x = np.array(x)
    x[_window(x, update.shape, starts)] = update
    return x


def _arg(name: str, axis: int, dtype: Any, x: Any) -> Any:
    return getattr(x, name)(axis).astype(dtype)


def _sort(axis: int, *columns: Any) -> Any:
    order = np.argsort(columns[0], axis, kind="stable")
    return [np.take_along_axis(column, order, axis) for column in columns]


def _top_k(count: int, x: Any) -> Any:
    order = np.argsort(-x, kind="stable")[:count]
    return x[order], order.astype(np.int32)


def _dot(dimensions: Any, shape: Any, *sides: Any) -> Any:
    matrices = []
    for x, summed, batch in zip(sides, *dimensions, strict=True):
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = [math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        matrices.append(x.transpose(*batch, *free, *summed).reshape(sizes))
    return (matrices[0] @ matrices[1].mT).reshape(shape)
