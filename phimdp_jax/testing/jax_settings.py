"""Tries a component under two settings of JAX that research code often makes."""

import contextlib
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax

SETTINGS: dict[str, tuple[Callable[[], Any], str]] = {
    "JAX_ENABLE_X64=1": (lambda: jax.enable_x64(True), "Give new arrays a 32-bit dtype"),
    "JAX_NUMPY_RANK_PROMOTION=raise": (
        lambda: jax.numpy_rank_promotion("raise"),
        "Give both operands the same number of axes, with None",
    ),
}


class SettingWarning(UserWarning):
    """A component works only with JAX's default settings."""


def trace_under_other_settings(function: Callable[..., Any], *arguments: Any) -> None:
    """Warn of each setting under which `function` fails. Both show while it is traced."""

    def failure(names: Iterable[str]) -> Exception | None:
        with contextlib.ExitStack() as stack:
            for name in names:
                stack.enter_context(SETTINGS[name][0]())
            try:
                jax.eval_shape(function, *arguments)
            except Exception as error:
                return error
        return None

    for name, (_, advice) in SETTINGS.items() if failure(SETTINGS) else ():
        if error := failure([name]):
            reason = " ".join(str(error).split())
            message = f"it fails under {name}. {advice}. The error: {reason}"
            warnings.warn(message, SettingWarning, stacklevel=1)
