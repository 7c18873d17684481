"""The two ways in which a Gymnasium environment says which actions are allowed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phimdp_jax import InputError

_SEQUENCES = (tuple, list)  # made once, as a mask is read at every step


def reader(env: Any) -> Callable[[dict[str, Any]], Any]:
    """From the last `info` to the raw mask, or None. The method is sb3-contrib's convention."""
    method = env.get_wrapper_attr("action_masks") if env.has_wrapper_attr("action_masks") else None
    return (lambda _: method()) if callable(method) else (lambda info: info.get("action_mask"))


def allowed_actions(mask: Any, digits: np.ndarray) -> np.ndarray:
    """[A] bool, for actions whose parts are `digits` [A, D].

    A mask has a flag for each action or, for a `MultiDiscrete`, for each value of each part.
    """
    is_nested = isinstance(mask, _SEQUENCES) and any(np.ndim(part) for part in mask)
    flags = np.concatenate(mask, axis=None) if is_nested else np.asarray(mask).ravel()
    if flags.dtype.kind in "biuf":
        if digits.shape[1] == 1 and len(flags) == len(digits):
            return flags != 0
        sizes = digits.max(0) + 1
        if len(flags) == sizes.sum():
            return (flags != 0)[digits + np.cumsum(sizes) - sizes].all(1)
        if len(flags) == len(digits):
            return flags != 0
    raise InputError(
        f"the environment's action mask {mask!r:.200} does not fit its {len(digits)} actions. "
        "To ignore it, set env.masks=false"
    )
