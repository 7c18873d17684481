"""The three ways in which a Gymnasium environment says which actions are allowed.

An action of several parts may have a mask for each, flat or nested. As in `space.sample(mask=...)`,
None allows every value, and a switch of a `MultiBinary` has 0 for off, 1 for on and 2 for either.
All zeros for one part of a tuple or a dict mean its first value.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from phimdp_jax import InputError
from phimdp_plugins.environments.spaces.layout import Layout, kind_of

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
    return _from_info


def _from_info(observation: Any, info: dict[str, Any]) -> Any:
    return info.get(KEY)


def is_offered(env: Any, first_info: dict[str, Any]) -> bool:
    """Whether it has masks, even if the first is None, which allows every action."""
    return KEY in first_info or reader(env) is not _from_info


def allowed_actions(mask: Any, digits: np.ndarray, space: Any = None) -> np.ndarray:
    """[A] bool, for the actions of a `space` whose parts are `digits` [A, D].

    A mask has a flag for each action, or for each value of each part.
    """
    try:
        flags = _flat(mask, space)
    except (LookupError, TypeError, ValueError, AttributeError):
        flags = np.zeros(0)
    if flags.dtype.kind in "biuf":
        if digits.shape[1] == 1 and len(flags) == len(digits):
            return flags != 0
        sizes = digits.max(0) + 1
        if len(flags) == sizes.sum():
            flags, starts = flags != 0, np.cumsum(sizes) - sizes
            if isinstance(mask, tuple | dict):  # as `space.sample` has it, for a part with no value
                flags[starts] |= ~np.logical_or.reduceat(flags, starts)
            return flags[digits + starts].all(1)
        if len(flags) == len(digits):
            return flags != 0
    raise InputError(
        f"the environment's action mask {mask!r:.200} does not fit its {len(digits)} actions. "
        "To ignore it, set env.masks=false"
    )


def _flat(mask: Any, space: Any) -> np.ndarray:
    """A mask may be nested as its action is. Inside a MultiDiscrete, `space` is the sizes."""
    if mask is None:
        is_sizes = isinstance(space, np.ndarray | np.integer)
        sizes: Any = space if is_sizes else [axis.size for axis in Layout(space, "action").axes]
        return np.ones(np.sum(sizes), bool)
    parts: Any = getattr(space, "spaces", None)
    if isinstance(mask, dict):
        return np.concatenate([_flat(mask[key], part) for key, part in parts.items()])
    if kind_of(space) == "MultiBinary" and np.shape(mask) == space.shape:
        return _switches(np.ravel(mask))
    if isinstance(mask, _SEQUENCES) and not all(map(np.isscalar, mask)):
        if not isinstance(parts, tuple):
            sizes = getattr(space, "nvec", space)
            is_by_part = isinstance(sizes, np.ndarray) and len(sizes) == len(mask)
            parts = sizes if is_by_part else [None] * len(mask)
        return np.concatenate([_flat(*pair) for pair in zip(mask, parts, strict=True)])
    return np.asarray(mask).ravel()


def _switches(codes: np.ndarray) -> np.ndarray:
    """Flags for off and on, from Gymnasium's codes: 0 for off, 1 for on, and 2 for either."""
    if codes.dtype == bool or not {*codes.tolist()} <= {0, 1, 2}:  # True might mean "may be on"
        raise ValueError
    return np.column_stack([codes != 1, codes != 0]).ravel()
