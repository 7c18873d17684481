"""Arrays have fixed shapes under `jit`, so the model's code is compiled for a few widths.

At run time only the narrowest that is wide enough runs, and a small problem never pays for the
others. Widths that a run's history could never support are not even compiled.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History, Spec
from phimdp_plugins.feature_maps.latent.steps import num_symbols

WIDTHS = {16: 0, 64: 15_000, 128: 100_000, 256: 400_000}
"""Each width, and the steps that it needs: with fewer than about 4 H², a model learns the noise.

Each one adds several seconds of compiling, so there are few.
"""
MAX_CELLS = 4_000_000  # in the transition matrices, each of which every update rewrites
HEADROOM = 1.5  # a model is split to at least this many times its size


def usable_widths(spec: Spec, history: History, max_hidden: int) -> list[int]:
    """The widths to compile, for a history of this capacity."""
    matrices, widths = spec.num_actions * num_symbols(history), [min(WIDTHS)]
    for width in list(WIDTHS)[1:]:
        supported = WIDTHS[width] <= len(history.actions)
        if supported and widths[-1] < max_hidden and matrices * width**2 <= MAX_CELLS:
            widths.append(width)
    return widths


def holding(widths: Sequence[int], size: Array) -> Array:
    """The index of the narrowest width that holds `size` states, or else of the widest."""
    return jnp.sum(jnp.array(widths[:-1], jnp.int32) < size, dtype=jnp.int32)


def to_grow_in(widths: Sequence[int], size: Array, steps: Array) -> Array:
    """The index of the width for splitting a model of `size` states, given so many `steps`."""
    supported = jnp.sum(jnp.array([WIDTHS[width] for width in widths[1:]], jnp.int32) <= steps)
    wanted = holding(widths, HEADROOM * size)
    return jnp.maximum(jnp.minimum(wanted, supported), holding(widths, size))


def at_width(widths: Sequence[int], index: Array, function: Callable[..., Any], *args: Any) -> Any:
    """`function(widths[index], *args)`. It may close over no traced value.

    Under `vmap` a switch would run every branch, so there the seeds take turns.
    """

    def switch(index: Array, *args: Any) -> Any:
        # `vmap` traces this again, after the framework's own setting has ended.
        with jax.default_matmul_precision("highest"):
            return jax.lax.switch(index, [lambda *a, w=w: function(w, *a) for w in widths], *args)

    return jax.custom_batching.sequential_vmap(switch)(jnp.int32(index), *args)
