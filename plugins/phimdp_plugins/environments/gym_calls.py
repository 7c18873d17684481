"""Resets and steps of a Gymnasium environment, and the error for one of the old Gym API."""

import re
import traceback
from typing import Any

from phimdp_jax import InputError

_OLD_API = (
    "the environment seems to follow the old Gym API ({}). Gymnasium's reset(seed=, options=) "
    "returns (observation, info), and its step returns (observation, reward, terminated, "
    "truncated, info). Port it, or wrap it with the package shimmy"
)
_SYMPTOMS = re.compile("unpack|keyword argument '(seed|options)'|element returned by `env.reset")


def reset(env: Any, seed: int | None = None) -> tuple[Any, Any]:
    """The observation and `info`."""
    try:
        result = env.reset(seed=seed)
    except (TypeError, ValueError, AssertionError) as error:
        _refuse_old_api(error, "reset")
        raise
    # An observation of two numbers would unpack as well.
    if not (isinstance(result, tuple | list) and len(result) == 2 and _is_info(result[1])):
        raise InputError(_OLD_API.format(f"reset returned {result!r:.80}"))
    return result[0], result[1] or {}


def step(env: Any, action: Any) -> tuple[Any, Any, bool, bool, Any]:
    """The observation, the reward, whether it terminated or was truncated, and `info`."""
    try:
        observation, reward, terminated, truncated, info = env.step(action)
    except (TypeError, ValueError) as error:
        _refuse_old_api(error, "step")
        raise
    return observation, reward, bool(terminated), bool(truncated), info or {}


def _is_info(value: Any) -> bool:
    return value is None or hasattr(value, "keys")


def _refuse_old_api(error: Exception, method: str) -> None:
    """A wrapper is often the first to trip. An error inside the user's own code stays theirs."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    module = frame.f_globals.get("__name__", "")
    if module.startswith(("gymnasium.", __name__)) and _SYMPTOMS.search(str(error)):
        raise InputError(_OLD_API.format(f"{method}: {error}")) from error
