"""The three ways in which a Gymnasium environment says which actions are allowed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from phimdp_jax import InputError

KEY = "action_mask"
_SEQUENCES = (tuple, list)  # made once, as a mask is read at every step


def reader(env: Any) -> Callable[[Any, dict[str, Any]], Any]:
    """From the last observation and `info` to the raw mask, or None.

    The method is sb3-contrib's convention, and the observation's key is PettingZoo's.
    """
    method = env.get_wrapper_attr("action_masks") if env.has_wrapper_attr("action_masks") else None
    if callable(method):
        return lambda observation, info: method()
    if (
        isinstance(parts := getattr(env.observation_space, "spaces", None), Mapping)
        and KEY in parts
    ):
        return lambda observation, info: (info if observation is None else observation).get(KEY)
    return lambda observation, info: info.get(KEY)


def allowed_actions(mask: Any, digits: np.ndarray, space: Any = None) -> np.ndarray:
    """[A] bool, for the actions of a `space` whose parts are `digits` [A, D].

    A mask has a flag for each action, or for each value of each part.
    """
    try:
        flags = _flat(mask, space)
    except (LookupError, TypeError, ValueError):
        flags = np.zeros(0)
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


def _flat(mask: Any, space: Any) -> np.ndarray:
    """A mask may be nested as its action is."""
    parts: Any = getattr(space, "spaces", None)
    if isinstance(mask, dict):
        return np.concatenate([_flat(mask[key], part) for key, part in parts.items()])
    if isinstance(mask, _SEQUENCES) and not all(map(np.isscalar, mask)):
        spaces = parts if isinstance(parts, tuple) else [None] * len(mask)
        return np.concatenate([_flat(*pair) for pair in zip(mask, spaces, strict=True)])
    return np.asarray(mask).ravel()
